#pragma once

#include <map>
#include <mutex>

#include "xseg/admin/registry.hpp"
#include "xseg/transport/doorbell.hpp"

namespace xseg {

struct Lane;

// The transport that a run of `threads` needs for its pools, and for its lanes to another.
size_t transport_bytes_for(unsigned threads, size_t largest_value, unsigned next_threads);
// The largest value that any of this host's own originators deals in, and at least 1 MiB.
size_t largest_value_on(Control& control);
// The PortDescription::reserved_bytes of a port's latest run, or zero if there is no such port.
size_t reserved_bytes_of(Control& control, std::string_view port);

// One run: this process's hold on a port. It is shared by the run's threads, any of which may call.
// When it ends the run is dead, exactly as if its process had been killed, and it says so.
class Binding {
 public:
  // Throws Error if a live peer has the port, or if the route makes no sense.
  Binding(const Segment& segment, const PortSettings& settings, const PortDescription& description);
  ~Binding();

  const Segment& segment() const { return segment_; }
  Control& control() const { return control_; }
  const Transport& transport() const { return transport_; }
  RunId id() const { return id_; }
  const RunRecord& record() const { return control_[id_]; }
  const PortRecord& port() const { return control_[record().port]; }
  std::atomic<uint64_t>& dirty_bytes() const { return control_[record().port].dirty_bytes; }
  std::chrono::microseconds request_timeout() const { return request_timeout_; }

  // A run that takes over has the port from this call on. Upstream threads then drain the old run
  // before they send to this one.
  void take_port();
  // Whether it has had the port, and another has taken it.
  bool is_superseded() const { return had_port_ && port().run != id_; }
  // Once the run is dead and no route leads to its port, the port's files may go.
  void release_port() { control_[record().port].is_released = true; }
  void set_phase(RunPhase phase) { control_[id_].state = {record().state.load().serial, phase}; }
  // Calls `forget` if the port has been bypassed since any run last did. All threads wait for it.
  void handle_bypasses(uint32_t bypasses, const std::function<void()>& forget);

  // These two never wait. They are false if they have to be tried again.
  bool try_to_add_lanes(RunId next);
  bool try_to_repair();

  Lane& lane(LaneGroupEnds ends, unsigned from_thread, unsigned to_thread) const;
  // Throws Error if the process has no descriptor left.
  Doorbell doorbell(WorkerId worker);

 private:
  const Segment& segment_;
  Control& control_;
  Transport transport_;
  std::chrono::microseconds request_timeout_;
  Fd liveness_lock_;
  RunId id_ = RunId::kNone;
  std::atomic<bool> had_port_{false};
  std::mutex bypass_mutex_;
  std::mutex fifos_mutex_;
  std::map<WorkerId, Fd> fifos_;
};

}  // namespace xseg

#pragma once

#include <map>
#include <mutex>
#include <optional>

#include "xseg/admin/registry.hpp"
#include "xseg/transport/doorbell.hpp"

namespace xseg {

struct Lane;

// Returns the transport space that a run usually needs for its pools, and for its lanes to the next
// run.
size_t transport_bytes_for(unsigned threads, size_t largest_value, unsigned next_threads);
// Returns the largest value that any originator with local clients can send, and at least 1 MiB.
size_t largest_value_on(Control& control);
// Returns the PortDescription::reserved_bytes of a port's latest run, or zero for an unknown port.
size_t reserved_bytes_of(Control& control, std::string_view port);

// Registers this process as a run of a port, for as long as the Binding lives. The run's threads
// share it, and any of them may call it. Destroying it marks the run dead, exactly as if its
// process had been killed, and announces that.
class Binding {
 public:
  // Adds the run. The segment must outlive the Binding. Throws Error if a live peer has the port,
  // or if the route is invalid.
  Binding(const Segment& segment, const PortSettings& settings, const PortDescription& description);
  ~Binding();

  const Segment& segment() const { return segment_; }
  Control& control() const { return control_; }
  const Transport& transport() const { return transport_; }
  RunId id() const { return id_; }
  const RunRecord& record() const { return control_[id_]; }
  const PortRecord& port() const { return control_[record().port]; }
  std::atomic<uint64_t>& dirty_bytes() const { return control_[record().port].dirty_bytes; }
  // Returns the descriptor that holds the run's lock. The run counts as alive while any copy of the
  // descriptor is open.
  int liveness_lock() const { return liveness_lock_.get(); }
  std::chrono::microseconds request_timeout() const { return request_timeout_; }
  bool reads_directly() const { return reads_directly_; }

  // Completes a take-over: from now on the port's requests go to this run. Upstream threads drain
  // the old run before they send to this one. Does nothing if the run has had the port already.
  void take_port();
  // Returns whether this run has had the port, and another run has taken it over.
  bool is_superseded() const { return had_port_ && port().run != id_; }
  // Allows the port and its files to be removed, once the run is dead and no route leads there.
  void release_port() { control_[record().port].is_released = true; }
  void set_phase(RunPhase phase) { control_[id_].state = {record().state.load().serial, phase}; }
  // Publishes what this run allows of direct reads. No read that ends after the call relies on what
  // was allowed before.
  void allow(DirectReads reads) const;
  // Returns a read-only mapping of at least `bytes` of a port's items, which this process's
  // threads share. Throws Error.
  Mapping map_items(const std::string& file, size_t bytes);
  // Calls `forget` if `bypasses` has risen since any run of the port last did so. Every thread
  // calls this, and waits until `forget` has returned.
  void handle_bypasses(uint32_t bypasses, const std::function<void()>& forget);

  // Creates the lanes to a run, if they are missing. It never waits: it returns false if the tables
  // are locked. Throws Error if there is no space.
  bool try_to_add_lanes(RunId next);
  // Cleans up after dead runs. It never waits: it returns false if the tables are locked.
  bool try_to_repair();

  // Returns the lane between two threads of a lane group.
  Lane& lane(LaneGroupEnds ends, unsigned from_thread, unsigned to_thread) const;
  // Returns any worker's doorbell. Throws Error if the process has no descriptor left.
  Doorbell doorbell(WorkerId worker);

 private:
  const Segment& segment_;
  Control& control_;
  Transport transport_;
  std::chrono::microseconds request_timeout_;
  bool reads_directly_;
  Fd liveness_lock_;
  RunId id_ = RunId::kNone;
  std::atomic<bool> had_port_{false};
  std::mutex bypass_mutex_;
  std::mutex fifos_mutex_;
  std::map<WorkerId, Fd> fifos_;
  std::mutex items_mutex_;
  std::pair<dev_t, ino_t> items_file_{};
  std::optional<Mapping> items_;  // The one that was asked for last.
};

}  // namespace xseg

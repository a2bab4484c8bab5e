#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "xseg/doorbell.hpp"
#include "xseg/transport.hpp"

namespace xseg {

struct Lane;

// What a peer publishes about itself.
struct PortDescription {
  std::string kind{};
  LaneChoice lane_choice = LaneChoice::kByStream;
  unsigned partitions = 1;  // With kByKey: a power of two, at most limits::kPartitions.
  uint32_t traits = 0;
  std::vector<std::string> counters{};
  // Set if the peer originates requests: the largest value that it sends or asks for.
  std::optional<size_t> largest_value{};
};

struct PortSettings {
  std::string name{};
  std::string next{};  // Empty for none.
  unsigned threads = 1;
};

// The transport that a run of `threads` needs for its pools, and for its lanes to another.
size_t transport_bytes_for(unsigned threads, size_t largest_value, unsigned next_threads);

// One run: this process's hold on a port, with its pools, its doorbells and its lanes to the next
// port. It is shared by the run's threads, any of which may call.
class Binding {
 public:
  // Throws Error if a live peer has the port, or if no peer serves the next one. The run is alive
  // for as long as `segment` is.
  Binding(Segment& segment, const PortSettings& settings, const PortDescription& description);

  const Segment& segment() const { return segment_; }
  const Transport& transport() const { return transport_; }
  RunId id() const { return id_; }
  const RunRecord& record() const { return run(id_); }
  const RunRecord& run(RunId id) const { return segment_.control().runs.records[raw(id)]; }

  void set_phase(RunPhase phase);
  Lane& lane(const LinkRecord& link, unsigned from_thread, unsigned to_thread) const;
  Doorbell doorbell(WorkerId worker);

 private:
  RunId serving_run(const std::string& port) const;
  PortId claim_port(const std::string& name);
  void add_run(PortId port, unsigned threads, const PortDescription& description);
  void link_to(RunId next);

  Segment& segment_;
  Transport transport_;
  RunId id_ = RunId::kNone;
  std::mutex fifos_mutex_;
  std::map<WorkerId, Fd> fifos_;
};

}  // namespace xseg

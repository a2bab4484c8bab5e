#pragma once

// Adding to a segment's tables. Failures throw Error. repair.hpp takes things out again.

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "xseg/counters.hpp"
#include "xseg/os/placement.hpp"
#include "xseg/transport/transport.hpp"

namespace xseg {

// What a peer publishes about itself.
struct PortDescription {
  std::string kind{};
  LaneChoice lane_choice = LaneChoice::kByStream;
  unsigned partitions = 1;  // With kByKey: a power of two, at most limits::kPartitions.
  uint32_t traits = 0;
  // Counts outlive a run. A later release keeps them by adding its new names at the end.
  std::vector<CounterInfo> counters{};
  // Set if the peer originates requests: the largest value that it sends or asks for.
  std::optional<size_t> largest_value{};
  // Up to `largest_value`, and for each thread: buffers that keep their pages, beside the 256 KiB
  // that always do. Requests that fit in them are sent even when /dev/shm is full.
  size_t reserved_bytes = 0;
  // After this, a request that it submitted is answered kTimedOut. Zero is never.
  std::chrono::microseconds request_timeout{0};
  std::string remote{};  // The port that Way::kRemote leads to, for as long as the run lasts.
};

struct PortSettings {
  std::string name{};  // If empty, the kind and a number.
  std::string next{};  // Empty for none. A port that is taken over or restarted keeps its route.
  unsigned threads = 1;
  bool is_supervised = false;
  bool takes_over = false;  // The port may have a live run, which is to make way.
  Placement placement{};
  bool only_checks = false;  // The settings are to be judged, and no more.
};

// Throws unless a run with these settings could have the port now.
void check_port_is_free(Control& control, const PortSettings& settings);

// Adds a run that is starting, with its pools and doorbells, and its port if that is new. The run
// has the port at once if no other does. It lives until `liveness_lock` is closed.
RunId add_run(const TableLock& lock, const Transport& transport, const PortSettings& settings,
              const PortDescription& description, Fd& liveness_lock);

// Sends the requests of a run's port to that run.
void give_port_to(const TableLock& lock, RunId run);

// Makes the lanes between two runs that are live, unless there are some.
void add_lane_group(const TableLock& lock, const Transport& transport, RunId from, RunId to);

}  // namespace xseg

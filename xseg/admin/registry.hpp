#pragma once

// Adds ports, runs and lane groups to a segment's tables. repair.hpp removes them again. Failures
// throw Error.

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
  uint32_t traits = 0;  // Trait bits.
  // Counts outlive a run. A later release keeps them if it only appends new counters.
  std::vector<CounterInfo> counters{};
  // Set if the peer originates requests: the largest value that it sends or asks for.
  std::optional<size_t> largest_value{};
  // Buffer space for each thread that always has its pages, on top of the usual 256 KiB. Requests
  // that fit in it are sent even when /dev/shm is full. At most `largest_value` is used.
  size_t reserved_bytes = 0;
  // A request that the peer submitted is answered kTimedOut after this time. Zero means never.
  std::chrono::microseconds request_timeout{0};
  std::string remote{};  // The port that Way::kRemote leads to, for as long as the run lasts.
  bool reads_directly = false;  // Its endpoints get a DirectReader.
};

// What the operator chooses for a run, through the flags that every peer takes.
struct PortSettings {
  std::string name{};  // If empty, it is generated from the kind and a number.
  std::string next{};  // Empty for none. A port that is taken over or restarted keeps its route.
  unsigned threads = 1;
  bool is_supervised = false;
  bool takes_over = false;  // The port may have a live run, which this run replaces.
  Placement placement{};
  bool only_checks = false;  // Only validate the settings, and do not start.
};

// Throws unless a run with these settings could take the port now.
void check_port_is_free(Control& control, const PortSettings& settings);

// Adds a run in the phase kStarting, with its pools and doorbells, and adds its port if that is
// new. The run gets the port at once if no live run has it. The run is alive until `liveness_lock`,
// which this opens, is closed.
RunId add_run(const TableLock& lock, const Transport& transport, const PortSettings& settings,
              const PortDescription& description, Fd& liveness_lock);

// Sends the requests of a run's port to that run.
void give_port_to(const TableLock& lock, RunId run);

// Creates the lanes from one run to another. Does nothing if they exist, or if either run is dead.
void add_lane_group(const TableLock& lock, const Transport& transport, RunId from, RunId to);

}  // namespace xseg

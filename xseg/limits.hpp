#pragma once

#include <chrono>
#include <cstddef>

// The bounds of a segment. Most of them shape its layout.
namespace xseg::limits {

constexpr size_t kKeyBytes = 250;
constexpr size_t kValueBytes = size_t{1} << 30;
constexpr size_t kObjectBytes = size_t{1} << 40;
constexpr size_t kSegmentNameBytes = 100;
constexpr size_t kNameBytes = 31;  // Of a port, a kind or a counter.

constexpr size_t kPorts = 128;
constexpr size_t kRuns = 256;
constexpr size_t kThreads = 64;   // Of one run.
constexpr size_t kWorkers = 512;  // The threads of all runs.
constexpr size_t kLaneGroups = 512;
constexpr size_t kFiles = 16;
constexpr size_t kCounters = 48;    // Of one port.
constexpr size_t kPartitions = 64;  // Of the keyspace.

constexpr size_t kCounterTextBytes = 16384;  // The units and help texts of all counters.
constexpr size_t kRouteChanges = 128;        // That are remembered.

constexpr size_t kHops = 8;
constexpr size_t kLaneRequests = 512;  // In flight on one lane.
constexpr size_t kPoolSlots = 512;     // In flight from one originating thread.

// A slot's clock of microseconds goes round in 71 minutes.
constexpr std::chrono::minutes kLongestTimeout{30};
// Of a setting that is a time, and no timeout.
constexpr std::chrono::hours kLongestSpan{24 * 30};

}  // namespace xseg::limits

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
constexpr size_t kThreads = 64;      // Of one run.
constexpr size_t kWorkers = 512;     // The threads of all runs.
constexpr size_t kLaneGroups = 512;  // Pairs of runs that have lanes between them.
constexpr size_t kFiles = 16;        // Files that are outside the segment's folder.
constexpr size_t kCounters = 48;     // Of one port.

constexpr size_t kCounterTextBytes = 16384;  // The units and help texts of all counters.
constexpr size_t kRouteChanges = 128;        // Entries in the log of route changes.

constexpr size_t kHops = 8;            // Ports that one request can pass.
constexpr size_t kLaneNotices = 512;   // In one queue of a lane.
constexpr size_t kPoolSlots = 4096;    // Requests in flight from one originating thread.
constexpr size_t kSlotsPerStep = 512;  // A pool starts with this many, and grows by as many.
// Requests with larger buffers than this cannot use up the space that the others need.
constexpr size_t kSmallBufferBytes = size_t{16} << 10;
// The size of the largest buffer of BufferClass::kLargeReply.
constexpr size_t kLargeReplyBytes = size_t{1} << 20;

// A slot's time of submission wraps around after 71 minutes, so timeouts have to be well below
// that.
constexpr std::chrono::minutes kLongestTimeout{30};
// The limit for a setting that is a duration but not a request's timeout.
constexpr std::chrono::hours kLongestSpan{24 * 30};

}  // namespace xseg::limits

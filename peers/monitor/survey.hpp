#pragma once

// What only the pipeline itself can tell. The rest is read from the segment.

#include <optional>
#include <string>

#include "xseg/calls.hpp"
#include "xseg/segment.hpp"

namespace monitor {

constexpr std::chrono::seconds kPatience{2};  // For each reply.
constexpr uint32_t kLargestAnswer = 2 << 20;

struct Findings {
  // Each is the reason, in words.
  std::optional<std::string> unhealthy;
  std::optional<std::string> unready;
  // JSON, or empty if no peer has answered.
  std::string hot_keys;
  std::string ring;
};

// Sends a ping down the whole pipeline, and then asks its peers. Those that are not `detailed`
// leave out the JSON, which costs the peers more.
xseg::Xjob<Findings> survey(xseg::Calls& calls, const xseg::Segment& segment, bool is_detailed);

}  // namespace monitor

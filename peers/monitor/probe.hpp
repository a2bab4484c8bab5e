#pragma once

// Finds out what the segment does not show, by sending requests through the pipeline.

#include <optional>
#include <string>

#include "xseg/loop.hpp"

namespace monitor {

constexpr std::chrono::seconds kProbeTimeout{2};  // For each of a probe's requests.
constexpr uint32_t kLargestReply = 2 << 20;

struct ProbeResult {
  // Why /healthz and /readyz fail, if they do.
  std::optional<std::string> unhealthy;
  std::optional<std::string> unready;
  // The tap's report and the ring's map, as JSON. Each is empty if no peer gave it.
  std::string hot_keys;
  std::string ring;
};

// Sends a ping through the whole pipeline, and then asks whether its peers are ready. Only a
// detailed probe also asks for the JSON, which costs the peers more.
xseg::Xjob<ProbeResult> probe(xseg::Loop& loop, bool is_detailed);

}  // namespace monitor

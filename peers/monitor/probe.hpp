#pragma once

// The health check, which sends requests through the pipeline.

#include <optional>
#include <string>

#include "xseg/admin/report.hpp"
#include "xseg/loop.hpp"

namespace monitor {

constexpr std::chrono::seconds kProbeTimeout{2};  // For each of the monitor's requests.
constexpr uint32_t kLargestReply = 2 << 20;

// Why /healthz and /readyz fail, if they do.
struct ProbeResult {
  std::optional<std::string> unhealthy;
  std::optional<std::string> unready;
};

inline bool has_failed(const xseg::PortReport& port) {
  return port.state == xseg::PortState::kDead || port.state == xseg::PortState::kStalled;
}

// Names a supervised peer that is dead or stalled. A ping passes only one thread of each peer on
// one route, and this covers the rest.
std::optional<std::string> find_failed_port(const xseg::Segment& segment);

// Sends a ping through the whole pipeline, and then asks whether its peers are ready.
xseg::Xjob<ProbeResult> probe(xseg::Loop& loop);

}  // namespace monitor

#pragma once

#include "peers/monitor/probe.hpp"

namespace monitor {

// Whether an HTTP client may see hot keys, or why it may not.
enum class KeyAccess : uint8_t { kShown, kNeedsLoopback, kNeedsLogin };

// Returns /status.json, which has all that the status page shows. See docs/monitoring.md.
std::string status_of(const xseg::Segment& segment, const ProbeResult& probed, KeyAccess keys);

}  // namespace monitor

#pragma once

#include "peers/monitor/survey.hpp"

namespace monitor {

// Whether a caller may see keys, or why not.
enum class KeyAccess : uint8_t { kShown, kNeedsLoopback, kNeedsLogin };

// All that the page shows, as JSON. docs/monitoring.md has the format.
std::string status_of(const xseg::Segment& segment, const Findings& findings, KeyAccess keys);

}  // namespace monitor

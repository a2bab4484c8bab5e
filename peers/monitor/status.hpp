#pragma once

#include "peers/monitor/survey.hpp"

namespace monitor {

// All that the page shows, as JSON. docs/monitoring.md has the format.
std::string status_of(const xseg::Segment& segment, const Findings& findings, bool shows_keys);

}  // namespace monitor

#pragma once

#include <string>

#include "peers/monitor/survey.hpp"
#include "xseg/segment.hpp"

namespace monitor {

constexpr std::string_view kMetricsType = "text/plain; version=0.0.4; charset=utf-8";

// Returns all that the ports publish, in Prometheus's text format, and the reserves if that answer
// is recent. It asks no peer, so it works while peers are stalled. The format's values are doubles,
// so counts above 2^53 are rounded.
std::string metrics_of(const xseg::Segment& segment, const Answer& reserves);

}  // namespace monitor

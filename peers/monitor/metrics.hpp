#pragma once

#include <string>

#include "xseg/segment.hpp"

namespace monitor {

constexpr std::string_view kMetricsType = "text/plain; version=0.0.4; charset=utf-8";

// All that the ports publish, in Prometheus's text format. It asks no peer, so it works while they
// stand still.
std::string metrics_of(const xseg::Segment& segment);

}  // namespace monitor

// The control topics that the proxy answers.

#pragma once

#include <string>

#include "peers/proxy/roster.hpp"

namespace proxy {

// For items::kStatsTopic: no items of its own, and apart from that the sums over the servers that
// are up.
xtypes::Xjob<std::string> figures_of(const Fleet& fleet, const Roster& roster);

// For items::kBackendStatsTopic.
xtypes::Xjob<std::string> backend_figures_of(const Fleet& fleet, const Roster& roster);

// For xseg::kReportTopic.
std::string report_of(Fleet& fleet, xseg::Seconds now);

}  // namespace proxy

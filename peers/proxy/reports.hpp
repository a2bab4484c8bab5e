// The proxy's answers to control topics.

#pragma once

#include <string>

#include "peers/proxy/connection_pool.hpp"

namespace proxy {

// The answer to items::kStatsTopic. The proxy has no items of its own, so it reports the sums over
// the backends that are up under separate names.
xtypes::Xjob<std::string> stats_of(const ConnectionPool& pool);

// The answer to items::kBackendStatsTopic: the backends' figures, as if they were one cache.
xtypes::Xjob<std::string> backend_stats_of(const ConnectionPool& pool);

// The answer to xseg::kReportTopic and items::kServersTopic: the health of each backend, in JSON.
std::string report_of(BackendSet& backends, const ConnectionPool& pool, xseg::Seconds now);

}  // namespace proxy

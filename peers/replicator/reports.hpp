#pragma once

// A node's answers about itself and its ring. There must be a list.

#include "peers/common/ring/topics.hpp"
#include "peers/replicator/chores.hpp"
#include "peers/replicator/links.hpp"

namespace replicator {

// For xseg::kReportTopic.
std::string report_of(const Node& node);
// For xseg::kReadyTopic: why it should get no clients, or nothing. This one needs no list.
std::string_view objection_of(const Node& node);
// For ring::kMapTopic.
std::string map_of(const Node& own, const Links& links);
// For ring::kNodesTopic.
ring::NodeDirectory directory_of(const Node& own, const Links& links);
// Answers ring::kStandingTopic or ring::kCensusTopic.
Xjob<> tell_standing(Workshop& shop, Chores& chores, xseg::Request request);
void tell_owner(const Workshop& shop, xseg::Request request);

// Answers a request on ring::kElastiCacheKey. It needs no list.
void answer_elasticache_key(const Workshop& shop, const Links& links, xseg::Request request);

}  // namespace replicator

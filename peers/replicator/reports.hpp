#pragma once

// A node's answers to questions about itself and its ring.

#include "peers/replicator/cache_client.hpp"
#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Answers xseg::kReportTopic, and the topics of ring/topics.hpp that change nothing. Denies
// xseg::kReadyTopic while the node should get no clients. Forwards every other control request.
void answer_report_topic(const PeerContext& peer, const LinkPool& links, CacheClient& cache,
                         xseg::Request request);

// Answers a request on ring::kElastiCacheKey. A read gets the ring's nodes, and a write an error.
void answer_elasticache_key(const Node& node, const LinkPool& links, xseg::Loop& loop,
                            xseg::Request request);

}  // namespace replicator

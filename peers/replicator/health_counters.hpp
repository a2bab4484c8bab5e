#pragma once

#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Sets the counters that describe the ring, as far as this node can reach it.
void publish_health(const PeerContext& peer, const LinkPool& links, const ring::List& list);

}  // namespace replicator

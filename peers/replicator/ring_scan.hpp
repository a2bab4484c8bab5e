#pragma once

#include "peers/common/items/replication.hpp"
#include "peers/replicator/links.hpp"

namespace replicator {

// Answers Op::kScanRing, from the cache of the member that its payload names.
Xjob<> answer_ring_scan(Workshop& shop, Links& links, xseg::Request request);

}  // namespace replicator

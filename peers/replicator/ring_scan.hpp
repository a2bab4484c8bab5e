#pragma once

#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Answers one step of Op::kScanRing. It scans the cache of the member that the payload names, and
// returns the items that this member is master of. It fails if the list changes during the scan.
Xjob<> answer_ring_scan(PeerContext& peer, LinkPool& links, xseg::Request request);

}  // namespace replicator

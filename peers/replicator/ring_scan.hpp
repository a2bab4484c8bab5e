#pragma once

#include "peers/common/ring/topics.hpp"
#include "peers/replicator/links.hpp"

namespace replicator {

// Answers one step of a scan of the whole ring, from the cache of the member that the step names.
// There must be a list.
Xjob<> answer_ring_scan(Workshop& shop, Links& links, ring::ScanStep step, xseg::Request request);

}  // namespace replicator

#pragma once

#include <vector>

#include "peers/replicator/cache_client.hpp"

namespace replicator {

// Answers requests for the cache's stats and scans. It passes on the cache's own answer with the
// backup copies set apart, so that a sum over all nodes counts each item once.
//
// The cache does not know which items are backup copies, so their share is measured by scanning a
// sample. One such scan runs at a time, and all requests that arrive during it share the next. So
// however many clients ask, they cannot delay the probes on which the node's lease depends.
class StatsResponder {
 public:
  StatsResponder(PeerContext& peer, CacheClient& cache) : peer_(peer), cache_(cache) {}

  // Answers a request for items::kStatsTopic.
  void answer_stats(xseg::Request request);
  // Answers an Op::kScan with the cache's page, in which it marks the backup copies.
  Xjob<> answer_scan(xseg::Request scan);

 private:
  static constexpr uint64_t kSampledItems = 100'000;
  // A sample of a larger cache is only an estimate anyway, so it is reused for this long.
  static constexpr std::chrono::seconds kSampleLife{5};

  Xjob<> answer_waiting();
  Xjob<std::optional<items::Stats>> node_stats();

  PeerContext& peer_;
  CacheClient& cache_;
  std::vector<xseg::Request> waiting_;
  bool is_answering_ = false;
  CacheClient::Sample sample_;
  ring::RangeSet sampled_ranges_;
  Time sampled_at_{};
};

}  // namespace replicator

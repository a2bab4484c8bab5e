#pragma once

#include "peers/common/items/topics.hpp"
#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Sends the replicator's own requests to its cached: probes, counts, drops and flushes. A job that
// returns an optional returns nothing if the cache failed.
class CacheClient {
 public:
  // The result of scanning some or all of the cache's items.
  struct Sample {
    uint64_t seen = 0;
    uint64_t seen_bytes = 0;
    uint64_t within = 0;  // Those of the items seen that lie in the ranges.
    uint64_t within_bytes = 0;
    bool is_whole = false;  // The scan saw every item.
  };

  explicit CacheClient(PeerContext& peer) : peer_(peer) {}

  // Implements Host::probe_cache.
  Xjob<> probe() const;
  // Implements Host::count_items.
  Xjob<> count(ring::RangeSet ranges) const;
  // Sends kDropRange, kFlush or kAdvanceCas, and reports the result to Node::on_cache_task_done.
  Xjob<> run_task(xseg::Op op, ring::RangeSet ranges = {}, uint64_t cursor = 0) const;
  // Implements Host::flush_prefix.
  Xjob<> flush_prefix(std::string prefix) const;

  Xjob<std::optional<items::Stats>> stats() const;
  // Scans until it has seen `enough_items`, or the whole cache.
  Xjob<std::optional<Sample>> sample(ring::RangeSet ranges, uint64_t enough_items) const;
  // The number of items in some ranges. In a cache of over 2^20 items, it is estimated from a
  // sample.
  Xjob<std::optional<uint64_t>> items_in(ring::RangeSet ranges) const;
  // Sends kFlush or an op of the replication family.
  Xjob<xseg::Result> call(xseg::Op op, ring::RangeSet ranges = {}, uint64_t cursor = 0) const;

 private:
  PeerContext& peer_;
};

}  // namespace replicator

#pragma once

#include "peers/common/items/topics.hpp"
#include "peers/replicator/workshop.hpp"

namespace replicator {

// What a node asks of its own cache, beside its jobs and parcels. See Host.
class Chores {
 public:
  // A cache with more items than this has a sample of that size counted.
  static constexpr uint64_t kMostCounted = uint64_t{1} << 20;

  // Some or all of the cache's items, and those of them that lie within a range.
  struct Sample {
    uint64_t seen = 0;
    uint64_t seen_bytes = 0;
    uint64_t within = 0;
    uint64_t within_bytes = 0;
    bool is_whole = false;
  };

  explicit Chores(Workshop& shop) : shop_(shop) {}

  Xjob<> probe();
  Xjob<> count(ring::Range range);
  Xjob<> erase(ring::Range range, uint64_t cursor);
  Xjob<> flush();
  Xjob<> leap();

  // These tell the node nothing.
  Xjob<std::optional<items::Stats>> figures();
  Xjob<std::optional<Sample>> sample(ring::Range range, uint64_t enough_items);
  Xjob<std::optional<uint64_t>> items_in(ring::Range range);
  Xjob<bool> empty_cache();

 private:
  Xjob<xseg::Result> ask(xseg::Op op, ring::Range range, uint64_t cursor);

  Workshop& shop_;
};

}  // namespace replicator

#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Measures a member's load in short periods, for the Autoscaler.
//
// A period is *overloaded* if the member serves more than the busy rate, or if one read in a
// hundred is an *eviction miss*: a miss on an item that was read within the last minute and has
// since been evicted. So neither a full cache nor keys that are never read again count as load.
// Eviction misses are counted on a sample of the keys.
class LoadMonitor {
 public:
  explicit LoadMonitor(Context& context) : context_(context) {}

  // The requests per second that the cache served in the last period, direct reads included. The
  // busiest key is left out, since more nodes would not share its load.
  uint64_t rate() const { return rate_; }
  // Whether too many reads of the last period were eviction misses.
  bool is_evicting() const { return is_evicting_; }
  bool is_overloaded() const { return overload_ > Time(); }
  // Whether overloaded periods have outweighed the others by Elasticity::split_after.
  bool needs_to_split() const { return overload_ >= context_.settings.elasticity.split_after; }
  // The last time that the member was overloaded, served over an eighth of the busy rate, or had
  // its ranges changed.
  Time idle_since() const { return idle_since_; }

  void count_request(Hash hash) {
    if (sample_.empty()) return;
    const std::span counts = context_.memory.request_counts;
    counts[hash & (counts.size() - 1)].fetch_add(1, std::memory_order_relaxed);
    ++seen_requests_;
  }
  // Records a read that the node has served. `expiry` is the item's, or empty for a
  // miss.
  void record_read(Hash hash, std::optional<xseg::Seconds> expiry);
  // Records a write that it has served. `expiry` is that of the resulting item, if it is known.
  void record_write(Hash hash, std::optional<xseg::Seconds> expiry);

  void on_view(const View& old);
  void on_turn();

 private:
  static constexpr size_t kSampledKeys = 8191;

  struct SampledKey {
    Hash hash = 0;
    xseg::Seconds read_at = 0;
    xseg::Seconds held_until = 0;  // A miss before this time means that the item was evicted.
  };

  SampledKey& entry_for(Hash hash) { return sample_[hash % sample_.size()]; }

  Context& context_;
  std::vector<SampledKey> sample_{context_.settings.elasticity.is_on() ? kSampledKeys : 0};
  uint64_t flushed_ = 0;  // The flush after which the sample was last cleared.

  Time period_start_ = context_.now;
  uint64_t seen_requests_ = 0;  // In this period, without the direct reads.
  uint64_t reads_ = 0;          // Repeated reads of sampled keys, in this period.
  uint64_t eviction_misses_ = 0;

  uint64_t rate_ = 0;
  bool is_evicting_ = false;
  Time overload_{};  // Rises during overloaded periods, and falls during the others.
  Time idle_since_ = context_.now;
};

}  // namespace replicator

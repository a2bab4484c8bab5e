#include "peers/replicator/logic/load_monitor.hpp"

#include <utility>

namespace replicator {
namespace {

using namespace std::chrono_literals;

constexpr xseg::Seconds kRecentSeconds = 60;
constexpr uint64_t kReadsPerEvictionMiss = 100;

// Until when an item stays in the cache unless it is evicted. Zero if there is no item.
xseg::Seconds end_of(std::optional<xseg::Seconds> expiry) {
  return expiry == xseg::kNever ? UINT32_MAX : expiry.value_or(0);
}

}  // namespace

void LoadMonitor::record_read(Hash hash, std::optional<xseg::Seconds> expiry) {
  if (sample_.empty()) return;
  SampledKey& key = entry_for(hash);
  const xseg::Seconds now = context_.wall_time;
  if (now < key.read_at + kRecentSeconds) {
    if (key.hash != hash) return;
    ++reads_;
    eviction_misses_ += !expiry && now < key.held_until ? 1U : 0U;
  }
  key = {hash, now, end_of(expiry)};
}

void LoadMonitor::record_write(Hash hash, std::optional<xseg::Seconds> expiry) {
  if (sample_.empty()) return;
  if (SampledKey& key = entry_for(hash); key.hash == hash) key.held_until = end_of(expiry);
}

void LoadMonitor::on_view(const View& old) {
  if (context_.view.mastered == old.mastered && context_.view.stored == old.stored) return;
  std::ranges::fill(sample_, SampledKey());
  overload_ = {};
  idle_since_ = context_.now;
}

void LoadMonitor::on_turn() {
  const Elasticity& elasticity = context_.settings.elasticity;
  if (!elasticity.is_on()) return;
  if (std::exchange(flushed_, context_.state.flushes.due) != context_.state.flushes.due) {
    std::ranges::fill(sample_, SampledKey());
  }
  const Time period = context_.now - period_start_;
  if (period < std::clamp<Time>(elasticity.split_after / 4, 50ms, 5s)) return;
  period_start_ = context_.now;
  uint64_t all = 0;
  uint64_t most = 0;
  for (std::atomic<uint32_t>& count : context_.memory.request_counts) {
    const uint64_t requests = count.exchange(0, std::memory_order_relaxed);
    all += requests;
    most = std::max(most, requests);
  }
  rate_ = (all - most) * 1000 / static_cast<uint64_t>(period / 1ms);
  // Direct reads are hits, and `reads_` has only the share of all reads that the node has seen.
  is_evicting_ = eviction_misses_ > 1 &&
                 eviction_misses_ * kReadsPerEvictionMiss * seen_requests_ >= reads_ * all;
  reads_ = eviction_misses_ = seen_requests_ = 0;
  const bool was_overloaded = is_evicting_ || rate_ > elasticity.busy_rate;
  // The cap keeps one long period, as after a stall, from causing a split by itself.
  const Time weight = std::min(period, elasticity.split_after / 2);
  overload_ = std::clamp(overload_ + (was_overloaded ? weight : -weight), Time(),
                         2 * elasticity.split_after);
  if (was_overloaded || 8 * rate_ > elasticity.busy_rate) idle_since_ = context_.now;
}

}  // namespace replicator

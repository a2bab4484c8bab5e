#include "xtypes/xcache/slab_log.hpp"

#include <algorithm>
#include <utility>

namespace xtypes {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

// A summary has one writer, so these need not be atomic as a whole.
template <typename T>
void increase(std::atomic<T>& value, size_t amount) {
  value.store(value.load(kRelaxed) + static_cast<T>(amount), kRelaxed);
}
template <typename T>
void decrease(std::atomic<T>& value, size_t amount) {
  value.store(value.load(kRelaxed) - static_cast<T>(amount), kRelaxed);
}

}  // namespace

void SlabLog::open(SlabId id) {
  pool_[id] = {};
  pool_[id].sweep_at = kNoSweep;
  const SlabId sealed = std::exchange(state_.open, id);
  if (sealed == SlabId::kNone) return;
  link_as_newest(sealed);
  give_back_if_empty(sealed);
}

size_t SlabLog::release(Ref ref) {
  RecordHeader& header = records_.header(ref);
  assert(!header.dead);
  header.dead = true;
  const size_t bytes = geometry_.padded(header.bytes);
  const SlabId id = slab_of(ref);
  pool_[id].live -= static_cast<uint32_t>(bytes);
  if (id != state_.open) increase(state_.summary.slack, bytes);
  give_back_if_empty(id);
  return bytes;
}

void SlabLog::set_sweep(SlabId id, Seconds at) {
  pool_[id].sweep_at = at;
  if (at < state_.summary.sweep_at.load(kRelaxed)) state_.summary.sweep_at.store(at, kRelaxed);
}

SlabId SlabLog::emptiest() const {
  SlabId best = state_.oldest;
  for (SlabId id = best; id != SlabId::kNone; id = pool_[id].newer) {
    if (pool_[id].live < pool_[best].live) best = id;
  }
  return best;
}

SlabId SlabLog::due_for_sweep(Seconds now) {
  if (state_.summary.sweep_at.load(kRelaxed) > now) return SlabId::kNone;
  SlabId first = state_.open;
  for (SlabId id = state_.oldest; id != SlabId::kNone; id = pool_[id].newer) {
    if (pool_[id].sweep_at <= now) return id;
    if (pool_[id].sweep_at < pool_[first].sweep_at) first = id;
  }
  const Seconds at = first == SlabId::kNone ? kNoSweep : pool_[first].sweep_at;
  state_.summary.sweep_at.store(at, kRelaxed);
  return at <= now ? first : SlabId::kNone;
}

void SlabLog::requeue(SlabId id) {
  unlink(id);
  link_as_newest(id);
}

void SlabLog::let_go() { give_back_if_empty(std::exchange(held_, SlabId::kNone)); }

void SlabLog::clear() {
  while (state_.oldest != SlabId::kNone) {
    const SlabId id = state_.oldest;
    unlink(id);
    pool_.give_back(id);
  }
  if (state_.open != SlabId::kNone) pool_.give_back(std::exchange(state_.open, SlabId::kNone));
  state_.summary.sweep_at.store(kNoSweep, kRelaxed);
}

void SlabLog::link_as_newest(SlabId id) {
  Slab& slab = pool_[id];
  slab.sealed_at = pool_.advance_clock();
  slab.newer = SlabId::kNone;
  slab.older = std::exchange(state_.newest, id);
  (slab.older == SlabId::kNone ? state_.oldest : pool_[slab.older].newer) = id;
  increase(state_.summary.sealed, 1);
  increase(state_.summary.slack, slack_of(id));
  state_.summary.oldest_sealed_at.store(pool_[state_.oldest].sealed_at, kRelaxed);
}

void SlabLog::unlink(SlabId id) {
  const Slab& slab = pool_[id];
  (slab.older == SlabId::kNone ? state_.oldest : pool_[slab.older].newer) = slab.newer;
  (slab.newer == SlabId::kNone ? state_.newest : pool_[slab.newer].older) = slab.older;
  decrease(state_.summary.sealed, 1);
  decrease(state_.summary.slack, slack_of(id));
  state_.summary.oldest_sealed_at.store(pool_[state_.oldest].sealed_at, kRelaxed);
}

void SlabLog::give_back_if_empty(SlabId id) {
  if (pool_[id].live != 0 || id == state_.open || id == held_) return;
  unlink(id);
  pool_.give_back(id);
}

}  // namespace xtypes

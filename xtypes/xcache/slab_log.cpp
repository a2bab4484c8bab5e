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

// The open slabs come last. `visit` may give its slab back.
template <typename Visit>
void SlabLog::for_each_slab(Visit visit) const {
  for (const Queue& each : state_.queues) {
    for (SlabId id = each.oldest; id != SlabId::kNone;) visit(std::exchange(id, pool_[id].newer));
  }
  for (const Queue& each : state_.queues) {
    if (each.open != SlabId::kNone) visit(each.open);
  }
}

void SlabLog::open(Generation generation, SlabId id) {
  pool_[id] = {};
  pool_[id].generation = generation;
  pool_[id].sweep_at = kNoSweep;
  const SlabId sealed = std::exchange(queue(generation).open, id);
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
  if (!is_open(id)) increase(state_.summary.slack, bytes);
  give_back_if_empty(id);
  return bytes;
}

void SlabLog::set_sweep(SlabId id, Seconds at) {
  pool_[id].sweep_at = at;
  if (at < state_.summary.sweep_at.load(kRelaxed)) state_.summary.sweep_at.store(at, kRelaxed);
}

SlabId SlabLog::emptiest() const {
  SlabId best = SlabId::kNone;
  size_t most_slack = 0;
  for_each_slab([&](SlabId id) {
    if (slack_of(id) > most_slack) most_slack = slack_of(best = id);
  });
  return best;
}

SlabId SlabLog::due_for_sweep(Seconds now) {
  if (state_.summary.sweep_at.load(kRelaxed) > now) return SlabId::kNone;
  SlabId first = SlabId::kNone;
  Seconds at = kNoSweep;
  for_each_slab([&](SlabId id) {
    if (pool_[id].sweep_at < at) at = pool_[first = id].sweep_at;
  });
  state_.summary.sweep_at.store(at, kRelaxed);
  return at <= now ? first : SlabId::kNone;
}

void SlabLog::requeue(SlabId id, Generation generation) {
  unlink(id);
  pool_[id].generation = generation;
  link_as_newest(id);
}

void SlabLog::let_go() { give_back_if_empty(std::exchange(held_, SlabId::kNone)); }

void SlabLog::clear() {
  for_each_slab([this](SlabId id) {
    if (!is_open(id)) unlink(id);
    pool_.give_back(id);
  });
  state_.queues = {};
  state_.summary.sweep_at.store(kNoSweep, kRelaxed);
}

void SlabLog::publish_oldest(Generation generation) {
  const SlabId id = oldest(generation);
  state_.summary.oldest_sealed_at[static_cast<size_t>(generation)].store(
      id == SlabId::kNone ? 0 : pool_[id].sealed_at, kRelaxed);
}

void SlabLog::link_as_newest(SlabId id) {
  Slab& slab = pool_[id];
  Queue& order = queue(slab.generation);
  slab.sealed_at = pool_.advance_clock();
  slab.newer = SlabId::kNone;
  slab.older = std::exchange(order.newest, id);
  (slab.older == SlabId::kNone ? order.oldest : pool_[slab.older].newer) = id;
  increase(state_.summary.sealed, 1);
  increase(state_.summary.slack, slack_of(id));
  publish_oldest(slab.generation);
}

void SlabLog::unlink(SlabId id) {
  const Slab& slab = pool_[id];
  Queue& order = queue(slab.generation);
  (slab.older == SlabId::kNone ? order.oldest : pool_[slab.older].newer) = slab.newer;
  (slab.newer == SlabId::kNone ? order.newest : pool_[slab.newer].older) = slab.older;
  decrease(state_.summary.sealed, 1);
  decrease(state_.summary.slack, slack_of(id));
  publish_oldest(slab.generation);
}

void SlabLog::give_back_if_empty(SlabId id) {
  if (pool_[id].live != 0 || is_open(id) || id == held_) return;
  unlink(id);
  pool_.give_back(id);
}

}  // namespace xtypes

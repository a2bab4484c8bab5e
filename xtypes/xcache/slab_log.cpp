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

void lower(std::atomic<Seconds>& earliest, Seconds time) {
  if (time < earliest.load(kRelaxed)) earliest.store(time, kRelaxed);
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
  pool_[id].sweep_at = pool_[id].ripe_at = kNoSweep;
  const SlabId sealed = std::exchange(queue(generation).open, id);
  if (sealed == SlabId::kNone) return;
  link_as_newest(sealed);
  if (pool_[sealed].sweep_at != kNoSweep) plan_sweep(sealed, 0);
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

void SlabLog::note_expiry(Item item) {
  if (item.expiry() == kNever) return;
  const SlabId id = slab_of(item.ref());
  Slab& slab = pool_[id];
  lower(state_.summary.sweep_at, slab.sweep_at = std::min(slab.sweep_at, item.expiry()));
  if (is_open(id) || item.expiry() >= slab.ripe_at) return;  // Sealing makes a plan.
  const size_t unplanned = slab.unplanned + item.size();
  if (unplanned > ripe_bytes() / 4) return plan_sweep(id, 0);
  slab.unplanned = static_cast<uint32_t>(unplanned);
}

void SlabLog::plan_sweep(SlabId id, Seconds not_before) {
  // A heap of the fewest items that expire first and add up to the ripe size, the latest on top.
  soonest_.clear();
  size_t bytes = 0;
  Seconds first = kNoSweep;
  for_each_record(id, [&](Ref ref) {
    const Item item(records_, ref);
    if (!records_.header(ref).is_item() || item.expiry() == kNever) return;
    first = std::min(first, item.expiry());
    if (bytes >= ripe_bytes() && item.expiry() >= soonest_.front().first) return;
    bytes += soonest_.emplace_back(item.expiry(), geometry_.padded(item.size())).second;
    std::push_heap(soonest_.begin(), soonest_.end());
    while (bytes - soonest_.front().second >= ripe_bytes()) {
      bytes -= soonest_.front().second;
      std::pop_heap(soonest_.begin(), soonest_.end());
      soonest_.pop_back();
    }
  });
  Slab& slab = pool_[id];
  slab.unplanned = 0;
  slab.ripe_at = bytes >= ripe_bytes() ? soonest_.front().first : kNoSweep;
  slab.sweep_at = std::min(std::max(first, not_before), slab.ripe_at);
  lower(state_.summary.ripe_at, slab.ripe_at);
  lower(state_.summary.sweep_at, slab.sweep_at);
}

SlabId SlabLog::emptiest() const {
  SlabId best = SlabId::kNone;
  size_t most_slack = 0;
  for_each_slab([&](SlabId id) {
    if (slack_of(id) > most_slack) most_slack = slack_of(best = id);
  });
  return best;
}

SlabId SlabLog::first_due(Seconds Slab::*time, std::atomic<Seconds>& earliest, Seconds now) {
  if (earliest.load(kRelaxed) > now) return SlabId::kNone;
  SlabId first = SlabId::kNone;
  Seconds at = kNoSweep;
  for_each_slab([&](SlabId id) {
    if (pool_[id].*time < at) at = pool_[first = id].*time;
  });
  earliest.store(at, kRelaxed);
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

#include "xtypes/xcache/slab_log.hpp"

#include <algorithm>
#include <set>
#include <utility>

namespace xtypes {
namespace {

// A summary has one writer, so these need not be atomic as a whole.
template <typename T>
void increase(std::atomic<T>& value, size_t amount) {
  value.store(value.load(std::memory_order_relaxed) + static_cast<T>(amount),
              std::memory_order_relaxed);
}
template <typename T>
void decrease(std::atomic<T>& value, size_t amount) {
  value.store(value.load(std::memory_order_relaxed) - static_cast<T>(amount),
              std::memory_order_relaxed);
}

void lower(std::atomic<Seconds>& earliest, Seconds time) {
  if (time < earliest.load(std::memory_order_relaxed))
    earliest.store(time, std::memory_order_relaxed);
}

}  // namespace

// The open slabs come last. `visit` may give its slab back.
template <typename Visit>
void SlabLog::for_each_slab(Visit visit) const {
  for (const Queue& each : queues_) {
    for (SlabId id = each.oldest; id != SlabId::kNone;)
      visit(std::exchange(id, pool_.links(id).newer));
  }
  for (const Queue& each : queues_) {
    if (each.open != SlabId::kNone) visit(each.open);
  }
}

void SlabLog::recount(const std::vector<Ref>& refs) {
  std::set<SlabId> slabs;
  for (const Ref ref : refs) {
    const SlabId id = *slabs.insert(slab_of(ref)).first;
    const size_t end = records_.offset_of(ref) + geometry_.padded(records_.header(ref).bytes());
    commit(pool_[id].used, std::max(pool_[id].used, static_cast<uint32_t>(end - start_of(id))));
  }
  for (const SlabId id : slabs) {
    size_t live = 0;
    for (size_t at = start_of(id); at < start_of(id) + pool_[id].used;) {
      const RecordHeader header = records_.header(records_.ref_at(at));
      assert(header.bytes() != 0);
      at += geometry_.padded(header.bytes());
      if (!header.dead) live += geometry_.padded(header.bytes());
    }
    pool_[id].live = static_cast<uint32_t>(live);
  }
}

size_t SlabLog::adopt(std::vector<SlabId> slabs) {
  std::ranges::sort(slabs, {}, [this](SlabId id) { return pool_[id].sealed_at; });
  size_t live = 0;
  for (const SlabId id : slabs) {
    const Slab& slab = pool_[id];
    assert(slab.generation <= Generation::kProtected && slab.used <= geometry_.slab_bytes());
    live += slab.live;
    lower(summary_.sweep_at, slab.sweep_at);
    lower(summary_.reclaim_at, slab.reclaim_at);
    if (is_open(id)) {
      queue(slab.generation).open = id;
    } else {
      link_as_newest(id);
    }
    if (is_unused(id)) give_back(id);
  }
  return live;
}

std::vector<SlabId> SlabLog::slabs() const {
  std::vector<SlabId> all;
  for_each_slab([&](SlabId id) { all.push_back(id); });
  return all;
}

void SlabLog::seal(Generation generation) {
  const SlabId full = std::exchange(queue(generation).open, SlabId::kNone);
  if (full == SlabId::kNone) return;
  // Plan first, so that no sealed slab lacks its sweep times.
  if (pool_[full].sweep_at != kNoSweep) plan_sweep(full, 0);
  commit(pool_[full].sealed_at, next_date());
  link_as_newest(full);
  if (is_unused(full)) give_back(full);
}

void SlabLog::open(Generation generation, SlabId id) {
  seal(generation);
  pool_[id] = {};
  pool_[id].generation = generation;
  pool_[id].sweep_at = pool_[id].reclaim_at = kNoSweep;
  commit(pool_[id].owner, owner_);
  queue(generation).open = id;
}

size_t SlabLog::release(Ref ref) {
  RecordHeader& header = records_.header(ref);
  assert(!header.dead);
  header.dead = true;
  const size_t bytes = geometry_.padded(header.bytes());
  const SlabId id = slab_of(ref);
  pool_[id].live -= static_cast<uint32_t>(bytes);
  if (!is_open(id)) {
    increase(summary_.slack, bytes);
    increase(summary_.dead, bytes);
  }
  if (is_unused(id)) emptied_.push_back(id);
  return bytes;
}

void SlabLog::note_expiry(Item item) {
  if (item.expiry() == kNever) return;
  const SlabId id = slab_of(item.ref());
  Slab& slab = pool_[id];
  lower(summary_.sweep_at, slab.sweep_at = std::min(slab.sweep_at, item.expiry()));
  if (is_open(id) || item.expiry() >= slab.reclaim_at) return;  // `seal` will plan it.
  const size_t unplanned = slab.unplanned + item.size();
  if (unplanned > reclaim_bytes() / 4) return plan_sweep(id, 0);
  slab.unplanned = static_cast<uint32_t>(unplanned);
}

void SlabLog::plan_sweep(SlabId id, Seconds not_before) {
  // A max-heap of the fewest items that expire first and add up to `reclaim_bytes`.
  soonest_.clear();
  size_t bytes = 0;
  Seconds first = kNoSweep;
  for_each_record(id, [&](Ref ref) {
    const Item item(records_, ref);
    if (!records_.header(ref).is_item() || item.expiry() == kNever) return;
    first = std::min(first, item.expiry());
    if (bytes >= reclaim_bytes() && item.expiry() >= soonest_.front().first) return;
    bytes += soonest_.emplace_back(item.expiry(), geometry_.padded(item.size())).second;
    std::push_heap(soonest_.begin(), soonest_.end());
    while (bytes - soonest_.front().second >= reclaim_bytes()) {
      bytes -= soonest_.front().second;
      std::pop_heap(soonest_.begin(), soonest_.end());
      soonest_.pop_back();
    }
  });
  Slab& slab = pool_[id];
  slab.reclaim_at = bytes >= reclaim_bytes() ? soonest_.front().first : kNoSweep;
  slab.sweep_at = std::min(std::max(first, not_before), slab.reclaim_at);
  commit(slab.unplanned, 0);
  lower(summary_.reclaim_at, slab.reclaim_at);
  lower(summary_.sweep_at, slab.sweep_at);
}

SlabId SlabLog::emptiest() const {
  SlabId best = SlabId::kNone;
  size_t most_slack = 0;
  for_each_slab([&](SlabId id) {
    if (slack_of(id) > most_slack) most_slack = slack_of(best = id);
  });
  return best;
}

SlabId SlabLog::most_dead() const {
  SlabId best = SlabId::kNone;
  size_t most = 0;
  for_each_slab([&](SlabId id) {
    if (!is_open(id) && dead_in(id) > most) most = dead_in(best = id);
  });
  return best;
}

SlabId SlabLog::first_due(Seconds Slab::*time, std::atomic<Seconds>& earliest, Seconds now) {
  if (earliest.load(std::memory_order_relaxed) > now) return SlabId::kNone;
  SlabId first = SlabId::kNone;
  Seconds at = kNoSweep;
  for_each_slab([&](SlabId id) {
    if (pool_[id].*time < at) at = pool_[first = id].*time;
  });
  earliest.store(at, std::memory_order_relaxed);
  return at <= now ? first : SlabId::kNone;
}

void SlabLog::requeue(SlabId id, Generation generation) {
  unlink(id);
  pool_[id].generation = generation;
  // Only a walk has dropped the flushed items. Any other slab keeps its date, and its place in a
  // pass.
  if (id == walked_ || prefixes_.has_none_after(pool_[id].sealed_at)) {
    commit(pool_[id].sealed_at, next_date());
  } else if (queue(generation).next_in_pass == SlabId::kNone) {
    queue(generation).next_in_pass = id;
  }
  link_as_newest(id);
}

// The date stands still while there is a flush for which the open slabs have not been checked.
uint64_t SlabLog::next_date() {
  const uint64_t now = pool_.advance_clock();
  if (prefixes_.has_none_after(checked_at_)) commit(checked_at_, now);
  return std::max<uint64_t>(checked_at_, 1);
}

SlabId SlabLog::next_in_pass(uint64_t date) {
  for (Queue& each : queues_) {
    while (each.next_in_pass != SlabId::kNone) {
      const SlabId id = std::exchange(each.next_in_pass, pool_.links(each.next_in_pass).newer);
      if (pool_[id].sealed_at < date) return id;
    }
  }
  return SlabId::kNone;
}

void SlabLog::end_walk() {
  const SlabId id = std::exchange(walked_, SlabId::kNone);
  if (is_unused(id)) give_back(id);
}

void SlabLog::clear() {
  for_each_slab([this](SlabId id) { give_back(id); });
  queues_ = {};
}

void SlabLog::publish_oldest(Generation generation) {
  const SlabId id = oldest(generation);
  summary_.oldest_sealed_at[static_cast<size_t>(generation)].store(
      id == SlabId::kNone ? 0 : pool_[id].sealed_at, std::memory_order_relaxed);
}

void SlabLog::link_as_newest(SlabId id) {
  Queue& order = queue(pool_[id].generation);
  const SlabId older = std::exchange(order.newest, id);
  pool_.links(id) = {older, SlabId::kNone};
  (older == SlabId::kNone ? order.oldest : pool_.links(older).newer) = id;
  increase(summary_.sealed, 1);
  increase(summary_.slack, slack_of(id));
  increase(summary_.dead, dead_in(id));
  publish_oldest(pool_[id].generation);
}

void SlabLog::unlink(SlabId id) {
  Queue& order = queue(pool_[id].generation);
  const auto [older, newer] = pool_.links(id);
  if (order.next_in_pass == id) order.next_in_pass = newer;
  (older == SlabId::kNone ? order.oldest : pool_.links(older).newer) = newer;
  (newer == SlabId::kNone ? order.newest : pool_.links(newer).older) = older;
  decrease(summary_.sealed, 1);
  decrease(summary_.slack, slack_of(id));
  decrease(summary_.dead, dead_in(id));
  publish_oldest(pool_[id].generation);
}

void SlabLog::give_back(SlabId id) {
  if (!is_open(id)) unlink(id);
  commit(pool_[id].owner, 0);
  sequence_.advance();
  pool_.give_back(id);
}

}  // namespace xtypes

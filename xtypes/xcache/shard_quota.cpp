// How a shard of a cache that may not evict keeps its part of the Quota.

#include <algorithm>
#include <utility>

#include "xtypes/xcache/shard.hpp"

namespace xtypes {

size_t Shard::footprint(const NewItem& item) const {
  return geometry_.footprint(item.unchained_bytes());
}

// As for a new item, this assumes a long header.
size_t Shard::footprint(Item item) const {
  return footprint(NewItem{0, item.key(), item.value_size(), item.flags(), kNever});
}

size_t Shard::growth(const NewItem& item) const {
  const size_t bytes = footprint(item);
  const Item old = lookup(item.hash, item.key);
  return old ? bytes - std::min(bytes, footprint(old)) : bytes + Quota::kIndexBytes;
}

bool Shard::is_within_quota(const NewItem& item) const {
  const size_t bytes = footprint(item);
  if (quota_->admits(bytes + Quota::kIndexBytes, bytes)) return true;
  const size_t more = growth(item);
  return more == 0 || quota_->admits(more, bytes);
}

void Shard::charge(size_t bytes) { quota_->change(std::exchange(charged_, bytes), bytes); }

// Other writers must see the charge while a long value is still being copied.
void Shard::charge_in_advance(const NewItem& item) {
  charge(charged_ + growth(item));
  const size_t bytes = footprint(item);
  if (bytes <= geometry_.slab_bytes()) return;
  // An item of this size needs a slab, so its Reservation holds the exclusive lock.
  largest_.store(std::max(bytes, largest()), std::memory_order_relaxed);
  quota_->set_largest(std::max(bytes, quota_->headroom()));
}

// The index is charged by the item, so that a deleted item always makes room for one of its size.
// Only an index that has become sparse is charged by the page.
void Shard::update_charge() {
  if (quota_ == nullptr) return;
  const size_t pages = std::max<size_t>(index_.pages(), 1) - 1;  // The capacity allows for one.
  charge(state_.stats.item_bytes +
         std::max<size_t>(state_.stats.items * Quota::kIndexBytes, pages * geometry_.slab_bytes()));
}

void Shard::note_removal(Item item) {
  if (footprint(item) >= largest()) is_largest_exact_ = false;
  is_trimmed_.store(false, std::memory_order_relaxed);
}

bool Shard::may_trim(Seconds now) const {
  return !is_trimmed_.load(std::memory_order_relaxed) ||
         log_.summary().sweep_at.load(std::memory_order_relaxed) <= now;
}

void Shard::trim(Seconds now) {
  if (sweep(now) || shrink_index()) return;
  if (!is_largest_exact_ && largest() > quota_->least_headroom()) {
    size_t most = 0;
    index_.for_each([&](Ref ref) { most = std::max(most, footprint(Item(records_, ref))); });
    largest_.store(most, std::memory_order_relaxed);
    is_largest_exact_ = true;
  }
  is_trimmed_.store(true, std::memory_order_relaxed);
}

}  // namespace xtypes

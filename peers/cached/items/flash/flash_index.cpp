#include "peers/cached/items/flash/flash_index.hpp"

namespace cached {

using xtypes::SlabId;
using xtypes::WideRef;

FlashIndex::FlashIndex(xtypes::Xcache& cache, const std::vector<char*>& states)
    : cache_(cache), shape_{cache.slab_bytes(), static_cast<uint32_t>(cache.slab_bytes() / 256)} {
  const size_t stride = cache.slab_bytes() / 8;
  assert(Table::state_bytes(shape_) <= stride);
  for (unsigned shard = 0; shard < cache.shard_count(); ++shard) {
    tables_.emplace_back(states[shard / 8] + shard % 8 * stride, cache.start_of(SlabId{0}), shape_,
                         [](WideRef ref) -> uint64_t { return FlashEntry::of(ref).low_hash; });
  }
}

bool FlashIndex::adopt(std::vector<SlabId> pages) {
  std::ranges::sort(pages);
  bool is_whole = true;
  for (const Table& each : tables_) {
    each.for_each_page(
        [&](uint32_t page) { is_whole &= std::ranges::binary_search(pages, SlabId{page}); });
  }
  if (!is_whole) return false;
  std::vector<bool> is_used(pages.size());
  for (Table& each : tables_) {
    each.recover();
    pages_ += each.pages();
    each.for_each_page([&](uint32_t page) {
      is_used[static_cast<size_t>(std::ranges::lower_bound(pages, SlabId{page}) - pages.begin())] =
          true;
    });
  }
  for (size_t i = 0; i < pages.size(); ++i) {
    if (!is_used[i]) add_spare(pages[i]);
  }
  for (Table& each : tables_) {
    if (each.pages() != 0) continue;
    const std::optional<SlabId> page = take_spare();
    if (!page) return false;
    each.add_page(static_cast<uint32_t>(*page));
    ++pages_;
  }
  return true;
}

std::optional<FlashEntry> FlashIndex::find(uint64_t hash) const {
  const WideRef found = table(cache_.shard_number(hash)).find(hash, [hash](WideRef ref) {
    return FlashEntry::of(ref).low_hash == (hash & 0xff'ffff);
  });
  return found == WideRef::kNone ? std::nullopt : std::optional(FlashEntry::of(found));
}

bool FlashIndex::insert(uint64_t hash, FlashEntry entry) {
  Table& own = table(cache_.shard_number(hash));
  if (own.wants_page(hash)) {
    std::optional<SlabId> page = take_spare();
    if (!page) page = cache_.try_to_lend(label_of(FlashPart::kIndexPage));
    if (page) own.add_page(static_cast<uint32_t>(*page));
    if (page) ++pages_;
  }
  return own.insert(hash, entry.ref()) == WideRef::kNone;
}

// A table always has a page.
void FlashIndex::clear(unsigned shard) {
  std::optional<uint32_t> kept;
  table(shard).clear([&](uint32_t page) {
    if (const std::optional<uint32_t> other = std::exchange(kept, page)) free_page(*other);
  });
  table(shard).add_page(kept.value());
}

void FlashIndex::trim() {
  for (unsigned shard = 0; shard < tables_.size(); ++shard) {
    const std::lock_guard lock(cache_.mutex_of(shard));
    for (int step = 0; step < 4; ++step) {
      if (const std::optional<uint32_t> page = table(shard).shrink()) free_page(*page);
    }
  }
  if (spare_count_ <= spares_for(0)) return;
  if (const std::optional<SlabId> page = take_spare()) cache_.take_back(*page);
}

size_t FlashIndex::capacity(size_t slabs) const {
  const size_t pages = std::min(slabs, shape_.max_pages * tables_.size());
  // Each table may have a page that is all but empty, and the others are not all at their limit.
  return (pages - std::min(pages / 2, tables_.size() + spares_for(0))) *
         Table::page_limit(shape_.page_bytes) * 7 / 8;
}

void FlashIndex::add_spares(size_t wanted, xtypes::Seconds now) {
  while (spare_count_ < wanted) {
    const std::optional<SlabId> page = cache_.lend(label_of(FlashPart::kIndexPage), now);
    if (!page) return;
    add_spare(*page);
  }
}

void FlashIndex::add_spare(SlabId page) {
  const std::lock_guard lock(spares_mutex_);
  spares_.push_back(page);
  ++spare_count_;
}

std::optional<SlabId> FlashIndex::take_spare() {
  const std::lock_guard lock(spares_mutex_);
  if (spares_.empty()) return std::nullopt;
  const SlabId page = spares_.back();
  spares_.pop_back();
  --spare_count_;
  return page;
}

void FlashIndex::free_page(uint32_t page) {
  cache_.take_back(SlabId{page});
  --pages_;
}

}  // namespace cached

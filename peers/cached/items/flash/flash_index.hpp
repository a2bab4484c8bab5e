#pragma once

#include <mutex>

#include "peers/cached/items/flash/layout.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// The index of the items on flash: a table for each of the Xcache's shards, under that shard's
// lock. It has no keys. Two keys whose hashes agree in all the bits that it keeps share an entry,
// so one of them is a miss.
class FlashIndex {
 public:
  using Table = xtypes::BasicXhash<xtypes::WideRef>;

  // Returns how many slabs hold the tables' states.
  static size_t state_slabs(const xtypes::Xcache& cache) { return (cache.shard_count() + 7) / 8; }

  // Opens the tables whose states are in these slabs. Call `adopt` next.
  FlashIndex(xtypes::Xcache& cache, const std::vector<char*>& states);
  // Takes the slabs that were lent as pages, and repairs what a kill has left. Returns false if a
  // table has a page that is not among them.
  bool adopt(std::vector<xtypes::SlabId> pages);

  // These need the shard's lock.
  Table& table(unsigned shard) { return tables_[shard]; }
  const Table& table(unsigned shard) const { return tables_[shard]; }
  std::optional<FlashEntry> find(uint64_t hash) const;
  // Returns false if the table is full.
  bool insert(uint64_t hash, FlashEntry entry);
  void replace(uint64_t hash, FlashEntry old, FlashEntry fresh) {
    table(cache_.shard_number(hash)).replace(hash, old.ref(), fresh.ref());
  }
  void erase(uint64_t hash, FlashEntry entry) {
    table(cache_.shard_number(hash)).erase(hash, entry.ref());
  }
  void clear(unsigned shard);

  // Loads what a lookup will need. It takes no lock.
  void prefetch([[maybe_unused]] uint64_t hash) const {
    // ThreadSanitizer cannot know that what this reads is only a hint.
#ifndef __SANITIZE_THREAD__
    xtypes::prefetch(table(cache_.shard_number(hash)).home_bucket_unlocked(hash, UINT32_MAX));
#endif
  }

  // A table grows while the cache evicts, when no slab is free. So some pages are kept spare. This
  // provides enough for a store of this size. The caller holds no lock.
  void provide_spares(size_t value_bytes, xtypes::Seconds now) {
    if (spare_count_ < spares_for(value_bytes)) add_spares(spares_for(value_bytes), now);
  }
  // Gives back the pages that are no longer needed. The caller holds no lock.
  void trim();

  // Returns the size of all pages.
  size_t bytes() const { return pages_ * cache_.slab_bytes(); }
  // Returns how many entries are sure to fit if this many slabs may be pages.
  size_t capacity(size_t slabs) const;

 private:
  size_t spares_for(size_t value_bytes) const {
    return 2 + cache_.writers() + value_bytes / 2 / cache_.slab_bytes();
  }
  void add_spares(size_t wanted, xtypes::Seconds now);
  void add_spare(xtypes::SlabId page);
  std::optional<xtypes::SlabId> take_spare();
  void free_page(uint32_t page);

  xtypes::Xcache& cache_;
  xtypes::XhashShape shape_;
  std::vector<Table> tables_;
  std::atomic<size_t> pages_{0};
  std::mutex spares_mutex_;
  std::vector<xtypes::SlabId> spares_;
  std::atomic<size_t> spare_count_{0};
};

}  // namespace cached

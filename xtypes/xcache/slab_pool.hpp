#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "xtypes/xcache/layout.hpp"

namespace xtypes {

// The slabs that no shard holds. Any thread may call; the lock is taken per slab, not per item.
class SlabPool {
 public:
  // A sealed slab's neighbours in the order of eviction. Only the slab's shard touches them.
  struct Links {
    SlabId older;
    SlabId newer;
  };

  // Makes an empty pool. `spares` slabs are kept back, one for each thread that may be evacuating a
  // slab. A slab is not given out again while `is_pinned`, which may be empty, is true of it.
  SlabPool(Slab* table, size_t slabs, size_t spares, std::function<bool(SlabId)> is_pinned);

  Slab& operator[](SlabId id) const { return table_[static_cast<uint32_t>(id)]; }
  Links& links(SlabId id) { return links_[static_cast<uint32_t>(id)]; }

  // Takes a free slab, or returns nothing if none is available.
  std::optional<SlabId> take();
  // Takes a spare slab for the live records of a slab that the caller will then free. A full cache
  // that is opened with more threads is short of spares at first, and then this waits until another
  // thread frees a slab. Returns nothing if the only free slabs are pinned.
  std::optional<SlabId> take_spare();
  void give_back(SlabId id);
  size_t spares() const { return spares_; }
  // Returns the number of free slabs, with the spares and those withheld.
  size_t size() const;
  // Returns about how many slabs `take` could give. It takes no lock.
  size_t available() const { return available_.load(std::memory_order_relaxed); }

  // Keeps up to `wanted` slabs out of use, taking them as they become free. Returns whether it has
  // them all.
  bool withhold(size_t wanted);

  // Returns a logical clock that orders the slabs of all shards by age.
  uint64_t clock() const { return clock_.load(std::memory_order_relaxed); }
  uint64_t advance_clock() { return clock_.fetch_add(1, std::memory_order_relaxed); }
  void set_clock(uint64_t time) { clock_.store(time, std::memory_order_relaxed); }

 private:
  SlabId pop();
  void free_unpinned();
  void count_available();

  Slab* table_;
  std::vector<Links> links_;
  size_t spares_;
  std::function<bool(SlabId)> is_pinned_;
  mutable std::mutex mutex_;
  std::condition_variable refilled_;
  std::vector<SlabId> free_;
  std::vector<SlabId> pinned_;  // Given back, and not yet free.
  size_t withheld_ = 0;
  std::atomic<size_t> available_{0};
  std::atomic<uint64_t> clock_{1};
};

}  // namespace xtypes

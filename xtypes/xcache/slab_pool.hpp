#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "xtypes/xcache/record.hpp"
#include "xtypes/xq.hpp"

namespace xtypes {

// Slab 0 holds the cache's own tables, so its number is free to mean "none".
enum class SlabId : uint32_t { kNone = 0 };

// Items are written to fresh slabs. Those that are read before their turn comes move to proven
// ones.
enum class Generation : uint32_t { kFresh, kProven };

// What is known of a slab that holds records. Only the slab's shard touches it.
struct Slab {
  SlabId older;
  SlabId newer;
  uint32_t used;       // Bytes appended.
  uint32_t live;       // Bytes of records that are not dead.
  Seconds sweep_at;    // When it is next worth a look in the background.
  Seconds ripe_at;     // When so much has expired that a sweep is sure to win space.
  uint32_t unplanned;  // Bytes whose expiry was brought forward since `ripe_at` was worked out.
  Generation generation;
  uint64_t sealed_at;  // On the pool's clock.
};
static_assert(sizeof(Slab) == 40);

// The slabs that no shard holds. Any thread may call; the lock is taken per slab, not per item.
class SlabPool {
 public:
  // `spares` slabs are kept back, one for each thread that may be emptying a slab at one time.
  SlabPool(Slab* table, Xq<SlabId> free_slabs, size_t spares)
      : table_(table), free_(free_slabs), spares_(spares) {}

  Slab& operator[](SlabId id) const { return table_[static_cast<uint32_t>(id)]; }

  std::optional<SlabId> take() {
    const std::lock_guard lock(mutex_);
    if (free_.size() <= spares_ + withheld_) return std::nullopt;
    return free_.pop_back();
  }

  // For the survivors of a slab that the caller will then give back.
  SlabId take_spare() {
    const std::lock_guard lock(mutex_);
    return free_.pop_back();
  }

  void give_back(SlabId id) {
    const std::lock_guard lock(mutex_);
    free_.push_back(id);
  }

  // Keeps up to `wanted` free slabs out of use, taking them as they come. False until it has all.
  bool withhold(size_t wanted) {
    const std::lock_guard lock(mutex_);
    withheld_ =
        std::min(wanted, std::max(withheld_, free_.size() - std::min(free_.size(), spares_)));
    return withheld_ == wanted;
  }

  // Orders the slabs of all shards by age.
  uint64_t clock() const { return clock_.load(std::memory_order_relaxed); }
  uint64_t advance_clock() { return clock_.fetch_add(1, std::memory_order_relaxed); }

 private:
  Slab* table_;
  std::mutex mutex_;
  Xq<SlabId> free_;
  size_t spares_;
  size_t withheld_ = 0;
  std::atomic<uint64_t> clock_{1};
};

}  // namespace xtypes

#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

namespace xtypes {

// Decides which stores a cache accepts when it may not evict. It keeps back enough memory to write
// a second copy of the largest item, so any item can be replaced while its old value stays in
// place. Any thread may call.
class Quota {
 public:
  // What the index is taken to need for each item.
  static constexpr size_t kIndexBytes = 10;

  // Returns whether the items may grow by `growth` bytes, if one of them then takes `item_bytes`.
  bool admits(size_t growth, size_t item_bytes) const {
    return used_.load(kRelaxed) + growth + std::max(item_bytes, headroom()) <=
           capacity_.load(kRelaxed);
  }
  size_t used() const { return used_.load(kRelaxed); }
  // Records that one shard's share of the bytes in use has changed.
  void change(size_t from, size_t to) {
    if (from != to) used_.fetch_add(to - from, kRelaxed);
  }

  // Sets how many bytes of items are sure to fit once every slab is compacted, and the least
  // headroom.
  void set_capacity(size_t capacity, size_t least_headroom) {
    capacity_.store(capacity, kRelaxed);
    least_headroom_.store(least_headroom, kRelaxed);
  }
  // Returns the size up to which an item has no effect on the headroom.
  size_t least_headroom() const { return least_headroom_.load(kRelaxed); }
  // Sets a bound on the size of every item that is over `least_headroom`. One thread at a time.
  void set_largest(size_t item_bytes) { largest_.store(item_bytes, kRelaxed); }
  // Returns how many bytes are kept free for the second copy of an item.
  size_t headroom() const { return std::max(largest_.load(kRelaxed), least_headroom()); }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  alignas(64) std::atomic<size_t> used_{0};
  std::atomic<size_t> capacity_{0};
  std::atomic<size_t> least_headroom_{0};
  std::atomic<size_t> largest_{0};
};

}  // namespace xtypes

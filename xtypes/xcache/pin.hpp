#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "xtypes/xcache/layout.hpp"

namespace xtypes {

// Names the slabs of a value that one Reader is using in place, so that they are not reused. It is
// a hazard pointer, in memory that the reader and the cache's writers share.
//
// Invariants:
//  1. The reader fills the pin, fences, and then checks its shard's sequence counter.
//  2. A writer changes that counter, fences, and then checks every pin before it reuses a slab.
//     So either the reader sees the change, or the writer sees the pin.
//  3. A pin never keeps an item from being replaced, moved or evicted, and no writer waits for one.
//
// tests/models/pin.pml is a model of this.
struct Pin {
  static constexpr size_t kMaxSlabs = 1000;

  // For a writer.
  bool has(SlabId id) const {
    const size_t count = std::min<size_t>(size.load(std::memory_order_acquire), kMaxSlabs);
    return std::any_of(slabs.begin(), slabs.begin() + count, [id](const auto& slab) {
      return slab.load(std::memory_order_acquire) == id;
    });
  }
  // For the reader, once it has finished with the value.
  void release() { size.store(0, std::memory_order_release); }

  std::atomic<uint32_t> size;
  std::array<std::atomic<SlabId>, kMaxSlabs> slabs;
};

}  // namespace xtypes

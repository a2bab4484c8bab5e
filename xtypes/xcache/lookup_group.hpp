#pragma once

#include <array>
#include <functional>
#include <ranges>

#include "xtypes/xcache/geometry.hpp"

namespace xtypes {

// The hashes of keys that are about to be looked up. A lookup misses the processor's caches twice,
// at the index and at the item. Prefetching a group makes the misses of its lookups overlap.
class LookupGroup {
 public:
  // About as many cache misses as are worth having in flight.
  static constexpr size_t kMaxSize = 32;

  // Takes the first kMaxSize elements of a range. `hash_of(element)` returns its key's hash.
  template <std::ranges::range Range, typename HashOf>
  LookupGroup(const Range& range, HashOf hash_of) {
    for (auto at = range.begin(); at != range.end() && size_ < kMaxSize; ++at)
      hashes_[size_++] = static_cast<uint64_t>(std::invoke(hash_of, *at));
  }

  size_t size() const { return size_; }

  // Loads the index entries, and the first kItemBytes of the items. `index_of(hash)` returns an
  // Xhash. Another thread may be changing the cache.
  template <size_t kItemBytes, typename IndexOf>
  void prefetch(const Geometry& geometry, const Records& records, IndexOf index_of) const {
    if (size_ < 2) return;
    std::array<const char*, kMaxSize> starts;
    size_t count = 0;
    for (size_t i = 0; i < size_; ++i) {
      starts[count] = index_of(hashes_[i]).home_bucket_unlocked(hashes_[i], geometry.slabs);
      count += starts[count] != nullptr ? 1U : 0U;
    }
    for (size_t i = 0; i < count; ++i) touch(starts[i], 1);

    const size_t last_start = geometry.slabs * geometry.slab_bytes() - kItemBytes;
    count = 0;
    for (size_t i = 0; i < size_; ++i) {
      index_of(hashes_[i]).find_unlocked(hashes_[i], geometry.slabs, [&](Ref ref) {
        if (records.offset_of(ref) <= last_start) starts[count++] = records.bytes(ref);
        return true;
      });
    }
    for (size_t i = 0; i < count; ++i) touch(starts[i], kItemBytes);
  }

 private:
  std::array<uint64_t, kMaxSize> hashes_;
  size_t size_ = 0;
};

}  // namespace xtypes

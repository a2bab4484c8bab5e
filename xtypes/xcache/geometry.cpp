#include "xtypes/xcache/geometry.hpp"

#include <algorithm>
#include <bit>
#include <cassert>

#include "xtypes/xcache/record.hpp"

namespace xtypes {

Geometry Geometry::of(size_t bytes) {
  assert(bytes >= kMinBytes && bytes <= kMaxBytes);
  // Each shard has a slab that is partly filled. With 64 slabs to a shard, those cost under 2%.
  constexpr size_t kMinShardBytes = size_t{4} << 20;
  constexpr size_t kMinSlabsPerShard = 64;
  constexpr size_t kMaxSlabBytes = size_t{1} << 20;  // Bounds the pause to reclaim one.

  const size_t shards = std::clamp<size_t>(std::bit_floor(bytes / kMinShardBytes), 1, kMaxShards);
  const size_t slab = std::min(std::bit_floor(bytes / shards / kMinSlabsPerShard), kMaxSlabBytes);
  const size_t granule = std::max<size_t>(std::bit_ceil(bytes) >> 32, alignof(ItemHeader));
  return {.shards = static_cast<uint32_t>(shards),
          .slabs = static_cast<uint32_t>(bytes / slab),
          .slab_shift = static_cast<uint32_t>(std::countr_zero(slab)),
          .granule_shift = static_cast<uint32_t>(std::countr_zero(granule))};
}

Xhash::Shape Geometry::index_shape() const {
  // Enough for twice a shard's share of the smallest items.
  const size_t items = size_t{slabs} / shards * (slab_bytes() / padded(sizeof(ItemHeader) + 1));
  const size_t pages = 2 * items / Xhash::page_limit(slab_bytes()) + 1;
  return {.page_bytes = slab_bytes(), .max_pages = static_cast<uint32_t>(pages)};
}

}  // namespace xtypes

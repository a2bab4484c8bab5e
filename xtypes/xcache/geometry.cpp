#include "xtypes/xcache/geometry.hpp"

#include <algorithm>
#include <bit>
#include <cassert>

namespace xtypes {

Geometry Geometry::of(size_t bytes) {
  assert(bytes >= kMinBytes && bytes <= kMaxBytes);
  constexpr size_t kKib = 1024;
  // Each shard has two slabs that are partly filled. With this many to a shard, they cost little.
  constexpr size_t kSlabsPerShard = 128;

  // Slabs first grow to a size that holds large values well, then shards are added, and then slabs
  // grow again, up to a size that bounds the pause to reclaim one.
  const size_t least = std::clamp(bytes / 2 / kSlabsPerShard, 16 * kKib, 64 * kKib);
  const size_t slab =
      std::bit_floor(std::clamp(bytes / kMaxShards / kSlabsPerShard, least, 1024 * kKib));
  const size_t shards =
      std::clamp<size_t>(std::bit_floor(bytes / slab / kSlabsPerShard), 1, kMaxShards);
  const size_t granule = std::max<size_t>(std::bit_ceil(bytes) >> 32, alignof(ItemHeader));
  return {.shards = static_cast<uint32_t>(shards),
          .slabs = static_cast<uint32_t>(bytes / slab),
          .slab_shift = static_cast<uint32_t>(std::countr_zero(slab)),
          .granule_shift = static_cast<uint32_t>(std::countr_zero(granule))};
}

// Every record of a chain but the last is as large as a record can be.
size_t Geometry::footprint(size_t unchained_bytes) const {
  if (unchained_bytes <= chunk_bytes()) return padded(unchained_bytes);
  const size_t piece = chunk_bytes() - sizeof(ChunkHeader);
  const size_t chunks = (unchained_bytes + sizeof(Chain) - chunk_bytes() + piece - 1) / piece;
  return padded(unchained_bytes + sizeof(Chain) + chunks * sizeof(ChunkHeader));
}

Xhash::Shape Geometry::index_shape() const {
  assert(shards != 0);
  // Enough for twice a shard's share of the smallest items with long headers.
  const size_t items = size_t{slabs} / shards * (slab_bytes() / padded(sizeof(ItemHeader) + 1));
  const size_t pages = 2 * items / Xhash::page_limit(slab_bytes()) + 1;
  return {.page_bytes = slab_bytes(), .max_pages = static_cast<uint32_t>(pages)};
}

}  // namespace xtypes

#include "xtypes/xcache/geometry.hpp"

#include <algorithm>
#include <bit>
#include <cassert>

namespace xtypes {
namespace {

constexpr size_t kKib = 1024;
constexpr size_t kMinSlabBytes = 16 * kKib;
constexpr size_t kMaxSlabBytes = 1024 * kKib;

// A shard's index has room for twice its share of the smallest items with long headers.
size_t index_entries_per_slab(const Geometry& geometry) {
  return 2 * (geometry.slab_bytes() / geometry.padded(sizeof(ItemHeader) + 1));
}

}  // namespace

Geometry Geometry::of(size_t bytes) {
  assert(bytes >= kMinBytes && bytes <= kMaxBytes);
  // Each shard has two slabs that are partly filled. With this many to a shard, they cost little.
  constexpr size_t kSlabsPerShard = 128;

  // Slabs first grow to a size that holds large values well, then shards are added, and then slabs
  // grow again, up to a size that bounds the pause to reclaim one.
  const size_t least = std::clamp(bytes / 2 / kSlabsPerShard, kMinSlabBytes, 64 * kKib);
  const size_t slab =
      std::bit_floor(std::clamp(bytes / kMaxShards / kSlabsPerShard, least, kMaxSlabBytes));
  const size_t shards =
      std::clamp<size_t>(std::bit_floor(bytes / slab / kSlabsPerShard), 1, kMaxShards);
  const size_t reach = std::min(2 * bytes, kMaxBytes);  // Room to grow.
  const size_t granule = std::max<size_t>(std::bit_ceil(reach) >> 32, alignof(ItemHeader));
  return {.shards = static_cast<uint32_t>(shards),
          .slabs = static_cast<uint32_t>(bytes / slab),
          .slab_shift = static_cast<uint32_t>(std::countr_zero(slab)),
          .granule_shift = static_cast<uint16_t>(std::countr_zero(granule))};
}

bool Geometry::is_valid() const {
  const auto is_within = [](uint32_t shift, size_t least, size_t most) {
    return shift < 32 && size_t{1} << shift >= least && size_t{1} << shift <= most;
  };
  return std::has_single_bit(shards) && shards <= kMaxShards &&
         is_within(slab_shift, kMinSlabBytes, kMaxSlabBytes) &&
         is_within(granule_shift, alignof(ItemHeader), kMaxBytes >> 32) && bytes() >= kMinBytes &&
         bytes() <= max_bytes() && slabs >= 8 * shards;
}

size_t Geometry::max_bytes() const {
  // An index has at most this many groups, and a page needs one.
  constexpr size_t kMaxPages = size_t{1} << 15;
  const size_t per_shard =
      kMaxPages * Xhash::page_limit(slab_bytes()) / index_entries_per_slab(*this);
  const size_t indexed = (per_shard * shards << slab_shift) / kMinBytes * kMinBytes;
  return std::min({indexed, size_t{1} << (32 + granule_shift), kMaxBytes});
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
  const size_t entries = size_t{slabs} / shards * index_entries_per_slab(*this);
  const size_t pages = entries / Xhash::page_limit(slab_bytes()) + 1;
  return {.page_bytes = slab_bytes(), .max_pages = static_cast<uint32_t>(pages)};
}

}  // namespace xtypes

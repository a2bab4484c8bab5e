#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "xtypes/xcache/record.hpp"

namespace xtypes {

// How a cache cuts up its memory. It follows from the first size alone, never from the thread
// count. A cache that grows gains slabs, and keeps its shards, its slab size and its granule.
struct Geometry {
  static constexpr size_t kMinBytes = size_t{1} << 20;
  static constexpr size_t kMaxBytes = size_t{512} << 30;
  static constexpr uint32_t kMaxShards = 64;

  // Returns the geometry for a new cache of kMinBytes to kMaxBytes.
  static Geometry of(size_t bytes);

  bool operator==(const Geometry&) const = default;

  // Returns whether a cache can have this geometry. The fields may hold anything.
  bool is_valid() const;
  size_t bytes() const { return size_t{slabs} << slab_shift; }
  // Returns the size to which the cache can grow: what a Ref can address and the indexes can hold.
  size_t max_bytes() const;

  unsigned shard_of(uint64_t hash) const {
    return static_cast<unsigned>(hash >> 58) & (shards - 1);
  }
  size_t slab_bytes() const { return size_t{1} << slab_shift; }
  // Returns the size of the largest record. The unusable tail of a slab is smaller than this.
  size_t chunk_bytes() const { return std::min(slab_bytes() / 32, RecordHeader::kMaxBytes); }
  // Rounds a record's size up to whole granules.
  size_t padded(size_t record_bytes) const {
    const size_t mask = (size_t{1} << granule_shift) - 1;
    return (record_bytes + mask) & ~mask;
  }
  // Returns the total size of the records of an item that would take `unchained_bytes` as one
  // record.
  size_t footprint(size_t unchained_bytes) const;
  Xhash::Shape index_shape() const;

  uint32_t shards;  // A power of two.
  uint32_t slabs;
  uint32_t slab_shift;
  uint16_t granule_shift;  // A Ref counts granules: 4 bytes in a cache made with up to 8 GiB.
  bool has_tables_at_end = false;  // The cache has grown. See layout.hpp.
};
static_assert(sizeof(Geometry) == 16);

}  // namespace xtypes

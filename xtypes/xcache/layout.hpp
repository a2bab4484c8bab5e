#pragma once

// A cache's memory, from its start:
//
//   CacheHeader | a Slab for each slab | for each shard, a ShardState and its index's state | slabs
//
// It holds only what cannot be worked out again in one pass over the Slabs. The free slabs and the
// order of eviction belong to the process. record.hpp has what is inside a slab.

#include <array>
#include <atomic>
#include <bit>
#include <span>

#include "xtypes/commit.hpp"
#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/stats.hpp"

namespace xtypes {

struct alignas(64) CacheHeader {
  // The magic numbers and the version keep their places in every version.
  static constexpr uint64_t kFinished = 0x534d'4554'4959'4b53;    // "SKYITEMS"
  static constexpr uint64_t kUnfinished = 0x2e2e'2e54'4959'4b53;  // "SKYIT..."
  static constexpr uint32_t kVersion = 2;
  // It has no short headers, and is otherwise the same. A cache that may not evict stays at it,
  // since it might have no room to lengthen a header.
  static constexpr uint32_t kOldestVersion = 1;
  // A value of `flush_at` that is always due: a flush has begun.
  static constexpr Seconds kFlushing = 1;

  static CacheHeader& of(std::span<std::byte> memory) {
    return *reinterpret_cast<CacheHeader*>(memory.data());
  }
  // Discards the contents with one store: the next Xcache in this memory starts empty.
  void discard() { commit(magic, kUnfinished); }
  bool has_known_version() const { return version >= kOldestVersion && version <= kVersion; }
  bool has_layout(Geometry wanted) const { return has_known_version() && geometry == wanted; }
  // Returns the codec for the items of one of `shards` shards.
  HeaderCodec codec_of(unsigned shard, unsigned shards) const {
    return {uint64_t{cas_base.load(std::memory_order_relaxed)} << 32 | shard,
            static_cast<unsigned>(std::countr_zero(shards))};
  }

  uint64_t magic;
  uint32_t version;
  std::atomic<Seconds> flush_at;
  Geometry geometry;
  uint64_t hash_seed;
  // Every new CAS is above this. No CAS from before the last formatting is.
  uint64_t cas_floor;
  uint64_t unflushed;  // While a flush is under way, a bit for each shard that it has yet to empty.
  std::atomic<uint32_t> slabs_to_withhold;
  std::atomic<uint32_t> cas_base;  // The high half of the CAS from which short headers count.
  // For the owner of the memory, if that is a file. The cache never touches it.
  struct OpenState {
    std::array<char, 48> boot;
    uint64_t checksum;
    uint64_t is_closed;
  } open_state;
};
static_assert(sizeof(CacheHeader) == 128 && offsetof(CacheHeader, version) == 8 &&
              offsetof(CacheHeader, open_state) == 64);

// Slab 0 holds the cache's own tables, so its number is free to mean "none".
enum class SlabId : uint32_t { kNone = 0 };

// The two parts of the eviction order, as in segmented LRU. New items are written to probation
// slabs. An item that was read before its slab is evicted moves to a protected slab.
enum class Generation : uint16_t { kProbation, kProtected };

// The metadata of a slab that holds records. Only the slab's shard touches it.
struct Slab {
  // The `owner` of a slab that is lent to a LowerTier. `sealed_at` is then the tier's label for it.
  static constexpr uint16_t kLent = UINT16_MAX;

  // The shard's number plus one. At zero the slab is free or a page of an index, and the other
  // fields mean nothing.
  uint16_t owner;
  Generation generation;
  uint32_t used;       // Bytes appended.
  uint32_t live;       // Bytes of records that are not dead.
  Seconds sweep_at;    // When the background sweep should next look at it.
  Seconds reclaim_at;  // When so much will have expired that a sweep is sure to free space.
  // An upper bound on the bytes whose expiry was brought forward since `reclaim_at` was computed.
  // Too high a value only causes a recomputation, so a closed cache stores the slab's checksum
  // here.
  uint32_t unplanned;
  uint64_t sealed_at;  // On the pool's clock. Zero while it is open.
};
static_assert(sizeof(Slab) == 32);

// A shard's intent records: the changes under way that take more than one store. An intent is set
// by storing its first field, once the others are in place. It is cleared before any slab that it
// names is freed.
struct Intents {
  bool any_pending() const {
    return arriving != Ref::kNone || leaving != Ref::kNone || moving != Ref::kNone ||
           amending != Ref::kNone || evacuating != SlabId::kNone;
  }

  // Items that are being added to and removed from the index. If the index lacks one, recovery
  // marks it dead.
  Ref arriving;
  Ref leaving;
  // A record that has a complete copy. Recovery puts the copy in its place.
  Ref moving;
  Ref copy;
  // An item whose header is being overwritten. Recovery writes it again.
  Ref amending;
  ItemHeader amended;
  // A slab whose live records are moving into a spare slab. Recovery moves the rest, which frees
  // the slab and so restores the spare.
  SlabId evacuating;
  Generation into;
};

struct alignas(64) ShardState {
  CacheStats stats;
  uint64_t last_cas;
  Seconds last_evicted_idle;
  Intents intents;
  // Zero unless the cache is closed. See checksums.hpp.
  struct Checksums {
    uint64_t state;
    uint64_t contents;
  } checksums;
  uint64_t sequence;  // See Sequence. The rest of its cache line seldom changes.
};
static_assert(sizeof(ShardState) == 192 && offsetof(ShardState, intents) == 100 &&
              offsetof(ShardState, checksums) == 152 && offsetof(ShardState, sequence) == 168);

// Finds the tables in a cache's memory.
class Tables {
 public:
  explicit Tables(std::span<std::byte> memory)
      : base_(memory.data()), geometry_(Geometry::of(memory.size())) {}

  static size_t offset_of_shard(Geometry geometry, unsigned number) {
    return sizeof(CacheHeader) + whole_lines(geometry.slabs * sizeof(Slab)) +
           number * (sizeof(ShardState) + whole_lines(Xhash::state_bytes(geometry.index_shape())));
  }

  std::byte* base() const { return base_; }
  Geometry geometry() const { return geometry_; }
  CacheHeader& header() const { return *reinterpret_cast<CacheHeader*>(base_); }
  std::byte* start_of(uint32_t slab) const {
    return base_ + (size_t{slab} << geometry_.slab_shift);
  }
  Slab* slabs() const { return reinterpret_cast<Slab*>(base_ + sizeof(CacheHeader)); }
  ShardState& shard(unsigned number) const {
    return *reinterpret_cast<ShardState*>(base_ + offset_of_shard(geometry_, number));
  }
  Records records(unsigned shard) const {
    return {base_, geometry_.granule_shift, header().codec_of(shard, geometry_.shards)};
  }
  void* index_state(unsigned number) const { return &shard(number) + 1; }
  // Returns the size of all tables, with the header.
  size_t bytes() const { return offset_of_shard(geometry_, geometry_.shards); }
  // Returns the first slab that the tables do not occupy.
  uint32_t first_slab() const {
    return static_cast<uint32_t>((bytes() - 1) / geometry_.slab_bytes() + 1);
  }
  // Returns a bound that no CAS ever issued in this memory exceeds. The memory may hold anything.
  uint64_t highest_cas() const;
  // Calls `visit` with the slab number of each page of a shard's index. The cache must be closed.
  void for_each_index_page(unsigned number, const std::function<void(uint32_t)>& visit) const;
  // Returns a slab that holds neither records nor an index, or kNone. The cache must be closed.
  SlabId first_free_slab() const;

 private:
  static constexpr size_t whole_lines(size_t bytes) { return (bytes + 63) & ~size_t{63}; }

  std::byte* base_;
  Geometry geometry_;
};

}  // namespace xtypes

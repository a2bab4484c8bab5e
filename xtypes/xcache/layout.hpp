#pragma once

// A cache's memory, from its start:
//
//   CacheHeader | a Slab for each slab | for each shard, a ShardState and its index's state | slabs
//
// A cache that has grown has only the header in slab 0, and the other tables in its last slabs.
//
// It holds only what cannot be worked out again in one pass over the Slabs. The free slabs and the
// order of eviction belong to the process. record.hpp has what is inside a slab.

#include <array>
#include <atomic>
#include <bit>
#include <optional>
#include <span>

#include "xtypes/commit.hpp"
#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/stats.hpp"

namespace xtypes {

struct alignas(64) CacheHeader {
  // The magic numbers and the version keep their places in every version.
  static constexpr uint64_t kFinished = 0x534d'4554'4959'4b53;    // "SKYITEMS"
  static constexpr uint64_t kUnfinished = 0x2e2e'2e54'4959'4b53;  // "SKYIT..."
  static constexpr uint32_t kVersion = 4;
  // Version 3 has no PrefixTable, and no checksum covers the last fields of its ShardStates.
  static constexpr uint32_t kFirstWithPrefixes = 4;
  // Versions 1 and 2 cannot have grown, and lack `short_headers` and the size that was asked for.
  static constexpr uint32_t kFirstThatGrows = 3;
  // Version 1 has no short headers.
  static constexpr uint32_t kOldestVersion = 1;
  // A value of `flush_at` that is always due: a flush has begun.
  static constexpr Seconds kFlushing = 1;

  static CacheHeader& of(std::span<std::byte> memory) {
    return *reinterpret_cast<CacheHeader*>(memory.data());
  }
  // Discards the contents with one store: the next Xcache in this memory starts empty.
  void discard() { commit(magic, kUnfinished); }
  bool has_known_version() const { return version >= kOldestVersion && version <= kVersion; }
  // Returns whether the version is known, and the geometry is one that it can have.
  bool has_valid_layout() const;
  Geometry geometry() const {
    return {extent.shards, extent.slabs, slab_shift, static_cast<uint8_t>(granule_and_asked),
            extent.has_tables_at_end != 0};
  }
  // Stores a geometry. If only its Extent is new, one store makes the change.
  void set_geometry(Geometry geometry);
  bool has_short_headers() const {
    return version >= kFirstThatGrows ? short_headers != 0 : version == 2;
  }
  // Returns the size that the cache's owner last started it with. The cache only keeps it.
  size_t asked_bytes() const {
    return version >= kFirstThatGrows ? size_t{granule_and_asked >> 8} << 20 : geometry().bytes();
  }
  void set_asked_bytes(size_t bytes) {
    commit(granule_and_asked, static_cast<uint32_t>(bytes >> 20 << 8) | (granule_and_asked & 0xff));
  }
  // Returns the codec for the items of one of `shards` shards.
  HeaderCodec codec_of(unsigned shard, unsigned shards) const {
    return {uint64_t{cas_base.load(std::memory_order_relaxed)} << 32 | shard,
            static_cast<unsigned>(std::countr_zero(shards))};
  }

  uint64_t magic;
  uint32_t version;
  std::atomic<Seconds> flush_at;
  struct alignas(8) Extent {
    uint16_t shards;
    uint16_t has_tables_at_end;
    uint32_t slabs;
  } extent;
  uint16_t slab_shift;
  // Set by the first cache that evicts. One that may not might have no room to lengthen a header.
  uint16_t short_headers;
  uint32_t granule_and_asked;  // The granule's shift in the low byte, and `asked_bytes` in MiB.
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

// Slab 0 holds the cache's header, so its number is free to mean "none".
enum class SlabId : uint32_t { kNone = 0 };

// The two parts of the eviction order, as in segmented LRU. New items are written to probation
// slabs. An item that was read before its slab is evicted moves to a protected slab.
enum class Generation : uint16_t { kProbation, kProtected };

// The metadata of a slab that holds records. Only the slab's shard touches it.
struct Slab {
  // The `owner` of a slab that is lent to a LowerTier.
  static constexpr uint16_t kLent = UINT16_MAX;
  // The `owner` of a slab that holds the PrefixTable, or a part of it.
  static constexpr uint16_t kPrefixes = UINT16_MAX - 1;

  // Those two kinds are never sealed, so that field tells one slab from another.
  uint64_t& label() { return sealed_at; }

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
  // The date of its open slabs, on the pool's clock. See prefix_flush.cpp.
  uint64_t checked_at;
  SlabId prefixes;  // Where the PrefixTable starts, while any prefix is pending.
};
static_assert(sizeof(ShardState) == 192 && offsetof(ShardState, intents) == 100 &&
              offsetof(ShardState, checksums) == 152 && offsetof(ShardState, sequence) == 168 &&
              offsetof(ShardState, prefixes) == 184);

// Finds the tables in a cache's memory.
class Tables {
 public:
  // Takes the geometry of the finished cache that `memory` holds, or else that of a new one.
  explicit Tables(std::span<std::byte> memory);
  Tables(std::byte* base, Geometry geometry) : base_(base), geometry_(geometry) {}

  // Returns the geometry after a growth to `bytes`, or nothing if the cache cannot grow so far. It
  // is a little larger if the new tables would otherwise overlap the old memory.
  static std::optional<Geometry> grown(Geometry geometry, size_t bytes);
  // These two give the place of the tables, without the header.
  static size_t offset_of(Geometry geometry) {
    if (!geometry.has_tables_at_end) return sizeof(CacheHeader);
    return (geometry.bytes() - size_of(geometry)) & ~(geometry.slab_bytes() - 1);
  }
  static size_t size_of(Geometry geometry) { return bytes_before_shard(geometry, geometry.shards); }
  static size_t offset_of_shard(Geometry geometry, unsigned number) {
    return offset_of(geometry) + bytes_before_shard(geometry, number);
  }

  std::byte* base() const { return base_; }
  Geometry geometry() const { return geometry_; }
  CacheHeader& header() const { return *reinterpret_cast<CacheHeader*>(base_); }
  std::byte* start_of(uint32_t slab) const {
    return base_ + (size_t{slab} << geometry_.slab_shift);
  }
  Slab* slabs() const { return reinterpret_cast<Slab*>(base_ + offset_); }
  ShardState& shard(unsigned number) const {
    return *reinterpret_cast<ShardState*>(base_ + offset_of_shard(geometry_, number));
  }
  Records records(unsigned shard) const {
    return {base_, geometry_.granule_shift, header().codec_of(shard, geometry_.shards)};
  }
  void* index_state(unsigned number) const { return &shard(number) + 1; }
  // Returns the size of all tables, with the header.
  size_t bytes() const { return sizeof(CacheHeader) + size_of(geometry_); }
  // The slabs from `first_slab` up to `end_slab` are those that the tables do not occupy.
  uint32_t first_slab() const {
    if (geometry_.has_tables_at_end) return 1;
    return static_cast<uint32_t>((bytes() - 1) / geometry_.slab_bytes() + 1);
  }
  uint32_t end_slab() const {
    if (!geometry_.has_tables_at_end) return geometry_.slabs;
    return static_cast<uint32_t>(offset_ >> geometry_.slab_shift);
  }
  // Returns how many slabs the tables occupy.
  uint32_t own_slabs() const { return geometry_.slabs - end_slab() + first_slab(); }
  // Returns a bound that no CAS ever issued in this memory exceeds. The memory may hold anything.
  uint64_t highest_cas() const;
  // Calls `visit` with the slab number of each page of a shard's index. The cache must be closed.
  void for_each_index_page(unsigned number, const std::function<void(uint32_t)>& visit) const;
  // Returns a slab that holds neither records nor an index, or kNone. The cache must be closed.
  SlabId first_free_slab() const;

 private:
  static constexpr size_t whole_lines(size_t bytes) { return (bytes + 63) & ~size_t{63}; }
  static size_t bytes_before_shard(Geometry geometry, unsigned number) {
    return whole_lines(geometry.slabs * sizeof(Slab)) +
           number * (sizeof(ShardState) + whole_lines(Xhash::state_bytes(geometry.index_shape())));
  }

  std::byte* base_;
  Geometry geometry_;
  size_t offset_ = offset_of(geometry_);
};

}  // namespace xtypes

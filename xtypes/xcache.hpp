#pragma once

#include <memory>
#include <span>
#include <vector>

#include "xtypes/xcache/fair_mutex.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// A cache of items in memory that the caller owns: index, eviction order and all.
//
// The keyspace is cut into shards, and shard n belongs to writer `n % writers`. A thread works on
// a writer's shards while it holds `lock_of(writer)`, which it takes once for a batch. All shards
// draw on one pool of slabs, so a writer that needs space may borrow another's lock to reclaim it.
// The locks belong to the process; the memory holds none, and no pointers.
//
// Promises:
//  1. `make_room` always succeeds, given the memory that `memory_for` asks.
//  2. No item is evicted while the live items, their headers and the index, together with the
//     items being stored, take under 80% of the memory. The other 20% covers dead records (10%),
//     expired ones not yet swept (3%), and open slabs, spare slabs and tables (5%).
class Xcache {
 public:
  static constexpr uint32_t kLayoutVersion = 1;

  struct Options {
    Hasher hasher;
    unsigned writers;
    uint64_t first_cas;  // Every CAS that is issued is above this.
  };

  // Each writer may be gathering slabs for a value at one time, and none can take another's.
  static constexpr size_t memory_for(size_t largest_value, unsigned writers) {
    return 2 * largest_value * writers;
  }

  // Makes an empty cache. `memory` is aligned to 64, and its size within Geometry's limits.
  Xcache(std::span<std::byte> memory, const Options& options);

  size_t memory_bytes() const { return geometry_.slabs * geometry_.slab_bytes(); }
  unsigned writers() const { return writers_; }
  unsigned shard_count() const { return geometry_.shards; }
  Shard& shard_of(uint64_t hash) const { return *shards_[shard_index(hash)]; }
  unsigned writer_of(uint64_t hash) const { return shard_index(hash) % writers_; }
  FairMutex& lock_of(unsigned writer) { return locks_[writer]; }

  // These three need the writer's lock.

  // Returns once the item's shard has room for it. It may have let go of the lock meanwhile, and
  // any item may have been moved or evicted. With `overwrites`, the key's present value may be
  // dropped to spare other items.
  Shard::Room make_room(const NewItem& item, bool overwrites, Seconds now);
  // Does one short step of upkeep. False if there was none to do.
  bool tidy(unsigned writer, Seconds now);
  CacheStats stats(unsigned writer) const;

  // These two need the caller to hold no writer's lock.

  // Empties the whole cache at one instant, now or at a later time. It cancels an earlier plan.
  void flush_at(Seconds when, Seconds now);
  // Call this before each batch.
  void flush_if_due(Seconds now) {
    // Acquire: whoever sees the plan withdrawn also sees the cache emptied.
    if (has_expired(header_.flush_at.load(std::memory_order_acquire), now)) flush_planned(now);
  }

 private:
  struct alignas(64) Header {
    std::atomic<uint64_t> magic;
    uint32_t version;
    std::atomic<Seconds> flush_at;
    Geometry geometry;
  };
  static_assert(sizeof(Header) == 64 && offsetof(Header, geometry) == 16);

  struct Tables;
  struct Step;

  Xcache(std::span<std::byte> memory, const Options& options, const Tables& tables);

  unsigned shard_index(uint64_t hash) const {
    return static_cast<unsigned>(hash >> 58) & (geometry_.shards - 1);
  }
  Step choose_step(unsigned writer, Seconds now) const;
  void take_step(const Step& step, unsigned writer, Seconds now, unsigned reads_to_stay);
  void flush_planned(Seconds now);
  void flush_locked(Seconds now);

  Geometry geometry_;
  unsigned writers_;
  Header& header_;
  SlabPool pool_;
  std::vector<std::unique_ptr<Shard>> shards_;
  std::vector<FairMutex> locks_;
  std::mutex flush_mutex_;
};

}  // namespace xtypes

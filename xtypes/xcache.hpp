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
//  1. `make_room` always succeeds if it may evict, given the memory that `memory_for` asks.
//  2. No item is evicted while the live items, those being stored, their headers and the index take
//     under 80% of the memory. The rest covers dead records (9%), expired ones not yet swept (6%),
//     and open slabs, spare slabs and tables.
//  3. The work to make room for a small item has a bound that does not grow with the memory.
//  4. The process may be killed at any instruction, in the constructor too. The next Xcache in that
//     memory has every change that was complete, and each one that was under way wholly or not at
//     all. Only the counts of events, and what `mark_read` notes, may be out by that one change.
//  5. Opening takes one pass over the slabs' table, and a few slabs' work for each writer that was
//     cut short. It does not depend on the number of items.
//  6. An item stays until its replacement is published: `make_room` evicts others instead, unless
//     the whole memory cannot hold both.
//  7. A cache that may not evict accepts items up to its Quota. It accepts any replacement that is
//     no larger than the old item, and what is erased makes room at once.
class Xcache {
 public:
  struct Options {
    Hasher hasher;
    unsigned writers;
    uint64_t first_cas;  // Every CAS that is issued is above this, and above all that were before.
    bool evicts = true;
    // For each writer, the zone of the memory that it prefers, counting from zero. Or empty.
    std::vector<unsigned> zones{};
    // If it is given, a cache that may not evict seldom has to search for its largest item.
    size_t largest_value = UINT32_MAX;
  };

  // What becomes of the key's old item when a cache that may not evict has no room for the new one.
  enum class IfFull : uint8_t { kKeepOld, kEraseOld };

  // Each writer may be gathering slabs for a value at one time, and none can take another's.
  static constexpr size_t memory_for(size_t largest_value, unsigned writers) {
    return 2 * largest_value * writers;
  }

  // Opens the cache that is in `memory`, which must be of this version, size and seed; the other
  // options may differ from last time. If the CacheHeader shows no finished cache, it makes an
  // empty one. `memory` is aligned to 64, its size is within Geometry's limits, and nobody else
  // uses it.
  Xcache(std::span<std::byte> memory, const Options& options);

  size_t memory_bytes() const { return geometry_.slabs * geometry_.slab_bytes(); }
  // Each zone has a share for each of its shards, and lends it rather than break promise 2.
  std::span<std::byte> memory_of_zone(unsigned zone) const;
  // Of slabs that hold neither records nor an index.
  size_t free_bytes() const { return pool_.size() * geometry_.slab_bytes(); }
  // How much of the memory may be used. After it is lowered, `tidy` evicts down to it, or the
  // Quota stops the items from growing. Any thread may call these three.
  size_t limit() const {
    return memory_bytes() - header_.slabs_to_withhold * geometry_.slab_bytes();
  }
  size_t lowest_limit(size_t largest_value) const;
  void set_limit(size_t bytes);
  // No CAS that was issued is above the first. From the second on, each new one is above `floor`.
  // Any thread may call them.
  uint64_t highest_cas() const { return tables_.highest_cas(); }
  void raise_cas(uint64_t floor);
  unsigned writers() const { return writers_; }
  unsigned shard_count() const { return geometry_.shards; }
  Shard& shard_of(uint64_t hash) const { return *shards_[geometry_.shard_of(hash)]; }
  unsigned writer_of(uint64_t hash) const { return geometry_.shard_of(hash) % writers_; }
  FairMutex& lock_of(unsigned writer) { return locks_[writer]; }

  // These need the writer's lock.

  // Reclaims until the item's shard has room for it. It may let go of the lock meanwhile, and any
  // item may be moved or evicted. The Room must end before the lock is released.
  Shard::Room make_room(const NewItem& item, Seconds now, IfFull if_full = IfFull::kKeepOld);
  // Does one short step of upkeep. False if there was none to do.
  bool tidy(unsigned writer, Seconds now);
  CacheStats stats(unsigned writer) const;
  CacheAges ages(unsigned writer, Seconds now) const;

  // These need the caller to hold no writer's lock.

  // Does one short step of a walk over the items, which starts at cursor zero. Returns the next
  // cursor, or zero at the end. If `visit` returns false, the next step begins with that item. An
  // item that is there for the whole walk is visited exactly once.
  uint64_t scan(uint64_t cursor, Seconds now, const std::function<bool(Item)>& visit);

  // Empties the whole cache at one instant, now or at a later time. It cancels an earlier plan.
  void flush_at(Seconds when, Seconds now);
  // Call this before each batch.
  void flush_if_due(Seconds now) {
    // Acquire: whoever sees the plan withdrawn also sees the cache emptied.
    if (has_expired(header_.flush_at.load(std::memory_order_acquire), now)) flush_planned(now);
  }

 private:
  struct Step;

  void recover();
  bool is_full() const;
  void apply_limit();
  void lock_exclusive(std::unique_lock<std::recursive_mutex>& exclusive, unsigned writer);
  void gather_by_evicting(const NewItem& item, Seconds now,
                          std::unique_lock<std::recursive_mutex>& exclusive);
  bool gather_within_quota(const NewItem& item, Seconds now, IfFull if_full);
  static bool repack(Shard& shard, Seconds now);
  bool try_reserve_slab(Shard& shard, bool borrows);
  void await_other_writers(unsigned writer);
  bool free_some_quota(unsigned writer, Seconds now);
  bool compact_for(Shard& shard, Seconds now);
  Step choose_step(unsigned writer, Seconds now) const;
  void take_step(const Step& step, unsigned writer, Seconds now, unsigned reads_to_stay);
  void flush_planned(Seconds now);
  void flush_locked(Seconds now);
  void flush_now();
  void finish_flush();

  Geometry geometry_;
  unsigned writers_;
  bool evicts_;
  size_t largest_footprint_;
  Tables tables_;
  CacheHeader& header_;
  std::vector<std::unique_ptr<Shard>> shards_;
  std::vector<FairMutex> locks_;
  // Held by a Room that may need more than its writer's share of the free memory. Nobody waits for
  // it while holding a writer's lock.
  std::recursive_mutex exclusive_mutex_;
  std::mutex flush_mutex_;
  SlabPool pool_;
  Quota quota_;
};

}  // namespace xtypes

#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "xtypes/xcache/lookup_group.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// A cache of items that lives entirely in the caller's memory, index and eviction order included.
//
// The keyspace is cut into shards, each with a lock, and any of a fixed number of threads, the
// writers, may work on any shard. All shards share one pool of slabs, so a store that needs space
// may reclaim some in another shard. No thread holds two shards' locks. The locks belong to the
// process: the memory holds no locks and no pointers. Other processes may read the items meanwhile,
// with a Reader.
//
// Guarantees:
//  1. `reserve` always succeeds if it may evict, given the memory that `memory_for` asks for.
//  2. No item is evicted while the live items, those being stored, their headers and the index take
//     under 80% of the memory. The rest covers dead records (9%), expired ones not yet swept (6%),
//     and open slabs, spare slabs and tables. Slabs under a Pin count as live.
//  3. The work to make space for a small item has a bound that does not grow with the memory.
//  4. The process may be killed at any instruction, in the constructor too. The next Xcache in that
//     memory has every change that was complete, and has each change that was under way either
//     wholly or not at all. Only the counts of events, and what `mark_read` records, may be off by
//     that one change.
//  5. Opening takes one pass over the table of slabs, and a few slabs' work for each writer that
//     was interrupted. It does not depend on the number of items.
//  6. An item stays until its replacement is published: `reserve` evicts other items instead,
//     unless the whole memory cannot hold both, or pins have left no spare slab.
//  7. A cache that may not evict accepts items up to its Quota. It accepts any replacement that is
//     no larger than the old item, and erasing an item frees its share at once.
//  8. No slab is written to before its pages are reserved. While no more can be, the cache works
//     within those that it has, and guarantees 2 and 7 hold for that much memory.
class Xcache {
 public:
  struct Options {
    Hasher hasher;
    unsigned writers;
    uint64_t first_cas;  // If the memory is formatted, every CAS is above this.
    bool evicts = true;
    // Optional. With it, a cache that may not evict seldom has to search for its largest item.
    size_t largest_value = UINT32_MAX;
    // Optional. Returns whether any Reader's Pin has the slab. Any thread may call it.
    std::function<bool(SlabId)> is_pinned{};
    // Optional. Called, with no shard's lock, before space is reclaimed for a store. It is the time
    // to pass on what Readers have read.
    std::function<void()> before_reclaim{};
    // Optional. With them, only the tables need pages at first. See `adjust_pages`.
    PageHooks pages{};
  };

  // What becomes of the key's old item when a cache that may not evict has no room for the new one.
  enum class IfFull : uint8_t { kKeepOld, kEraseOld };

  // Returns the least memory that a cache needs. All writers may be gathering slabs for a large
  // value at the same time, and none can take the slabs that another has gathered.
  static constexpr size_t memory_for(size_t largest_value, unsigned writers) {
    return 2 * largest_value * writers;
  }

  // Opens the cache in `memory`, or formats an empty one if the CacheHeader shows no finished
  // cache. An existing cache must have a known version and this seed, and lie within `memory`; the
  // other options may differ from last time. `memory` must be aligned to 64, be within Geometry's
  // limits, outlive the Xcache, and have no other writer. Throws std::system_error if the pages
  // for `lowest_limit` cannot be reserved.
  Xcache(std::span<std::byte> memory, const Options& options);

  Geometry geometry() const { return geometry_; }
  size_t memory_bytes() const { return geometry_.bytes(); }
  // Returns the size of the slabs that hold neither records nor an index.
  size_t free_bytes() const { return pool_.size() * geometry_.slab_bytes(); }
  // Returns how much of the memory may be used. Any thread may call this.
  size_t limit() const {
    return memory_bytes() - header_.slabs_to_withhold * geometry_.slab_bytes();
  }
  // Returns the size of the slabs that are not withheld, which lags behind a lowered limit.
  size_t usable_bytes() const { return memory_bytes() - pool_.withheld() * geometry_.slab_bytes(); }
  // Returns the lowest limit at which a value of this size can be stored. Any thread may call this.
  size_t lowest_limit(size_t largest_value) const;
  // Sets how much of the memory may be used. After it is lowered, `maintain` evicts down to it, or
  // the Quota stops the items from growing. Any thread may call this.
  void set_limit(size_t bytes);
  // Moves to a geometry from Tables::grown, and raises the limit by as much. The memory must reach
  // that far, with pages for the new tables. No other thread may use the cache meanwhile. Items and
  // slabs stay where they are, but each Shard is replaced. One store makes the change.
  void grow(Geometry larger);
  // Does one short step of reserving the pages within the limit, and releasing those beyond it. It
  // is slow, and takes no shard's lock, so give it a thread of its own.
  PageStep adjust_pages() { return pool_.adjust_pages(); }
  // Returns a bound that no issued CAS exceeds. Any thread may call this.
  uint64_t highest_cas() const { return tables_.highest_cas(); }
  unsigned writers() const { return writers_; }
  unsigned shard_count() const { return geometry_.shards; }
  Shard& shard_of(uint64_t hash) const { return *shards_[geometry_.shard_of(hash)]; }

  // Reclaims space until the item fits in its shard, and reserves that space for one `store`. The
  // caller holds the shard's lock, which this may release meanwhile, so any item may be changed,
  // moved or evicted. Destroy the result before releasing the lock.
  Shard::Reservation reserve(const NewItem& item, Seconds now, IfFull if_full = IfFull::kKeepOld);

  // Stores a copy of an item with the next longer header. The longest can take any amendment. The
  // lock is as for `reserve`, so look the item up again afterwards. Returns false if there is no
  // room.
  bool lengthen_header(uint64_t hash, std::string_view key, Seconds now);

  // Returns whether `reclaim_ahead` has work to do. It takes no lock, and any thread may call it.
  bool is_short_of_free_slabs() const { return pool_.available() < slabs_ahead_; }

  // Loads what the lookups of a group will need. It takes no lock.
  void prefetch(const LookupGroup& group) const;

  // The methods below take the locks themselves, so the caller must hold none.

  // Frees a few slabs before they are needed, so that a store has no eviction to do in a shard that
  // another writer may be waiting for. Call it between batches.
  void reclaim_ahead(Seconds now);
  // Makes every CAS that is issued from now on higher than `floor`.
  void raise_cas(uint64_t floor);
  // Calls `visit(element)` for each element, under the lock of its `hash`, until that returns
  // false. It prefetches their items.
  template <typename Element, typename Visit>
  void for_each_locked(std::span<const Element> elements, Visit visit) const {
    while (!elements.empty()) {
      const LookupGroup group(elements, &Element::hash);
      prefetch(group);
      for (const Element& element : elements.first(group.size())) {
        const std::lock_guard lock(shard_of(element.hash).mutex());
        if (!visit(element)) return;
      }
      elements = elements.subspan(group.size());
    }
  }
  // Records reads that Readers have made.
  void mark_reads(std::span<const ReadMark> marks) const;
  // Does one short step of a writer's share of the background work, such as sweeping out expired
  // items. Returns false if there was none to do.
  bool maintain(unsigned writer, Seconds now);
  CacheStats stats() const;
  // Returns the idle times of the oldest items.
  CacheAges ages(Seconds now) const;

  // Does one short step of an iteration over the items, which starts at cursor zero. Returns the
  // next cursor, or zero at the end. If `visit` returns false, the next step begins with that item.
  // An item that exists throughout is visited exactly once.
  // The entries of a LowerTier go to `visit_lower`, with their hashes, and count as items too.
  uint64_t scan(uint64_t cursor, Seconds now, const std::function<bool(Item)>& visit,
                const std::function<bool(uint64_t, WideRef)>& visit_lower = {});

  // Empties the whole cache atomically, now or at a later time. It cancels an earlier delayed
  // flush.
  void flush_at(Seconds when, Seconds now);
  // Runs a delayed flush whose time has come. Call it before each batch.
  void flush_if_due(Seconds now) {
    // Acquire: a thread that sees `flush_at` cleared also sees the cache emptied.
    if (has_expired(header_.flush_at.load(std::memory_order_acquire), now)) flush_planned(now);
  }

  enum class PrefixFlush : uint8_t {
    kDone,
    kTooMany,   // PrefixTable::kCapacity other prefixes are pending.
    kNoMemory,  // The first flush takes a slab or three for the PrefixTable.
  };
  // Hides all items whose keys begin with a prefix of 1 to 255 bytes, atomically and in constant
  // time. The prefix is pending, and its items are in `stats`, until they have been swept out.
  [[nodiscard]] PrefixFlush flush_prefix(std::string_view prefix, Seconds now);
  // Returns whether `sweep_flushed` may have work to do. It takes no lock.
  bool has_flushed_items() const { return !prefixes_.has_none_after(swept_.memory); }
  // Sweeps the flushed items out of one slab. Returns nothing if there is none left to sweep.
  std::optional<PrefixTable::Swept> sweep_flushed();
  // Any thread may look keys up, with any lock. A Flush's `position` is the LowerTier's `end`.
  const PrefixTable& prefixes() const { return prefixes_; }

  // The rest is for a LowerTier, which a cache that may not evict cannot have. A lent slab stays so
  // when the cache is opened again, unless a flush was interrupted or the cache was repaired.

  struct LentSlab {
    SlabId id;
    uint64_t label;
  };

  // Sets the tier, or none. No other thread may be using the cache.
  void attach(LowerTier* tier);
  // The tier has no item left that was flushed up to this number. The caller holds no lock.
  void note_tier_swept(uint64_t number);
  // Returns how many slabs may be lent in all: three quarters of those that the cache can do
  // without.
  size_t lendable_slabs() const;
  // Returns how far above `lowest_limit` the limit has to be for the slabs that are lent.
  size_t limit_for_lent_slabs() const { return lent_bytes() / 3 * 4; }
  // Lends a free slab, if there is one. Any thread may call this, with any lock.
  std::optional<SlabId> try_to_lend(uint64_t label);
  // Lends a slab, and evicts for that. Returns nothing at `lendable_slabs`. The caller holds no
  // lock.
  std::optional<SlabId> lend(uint64_t label, Seconds now);
  // Any thread may call this, with any lock.
  void take_back(SlabId id);
  // These two are for the time before other threads use the cache.
  std::vector<LentSlab> lent_slabs() const;
  void take_all_back();  // The lowest label first, so that a kill never leaves only that one.
  size_t slab_bytes() const { return geometry_.slab_bytes(); }
  std::byte* start_of(SlabId id) const { return tables_.start_of(static_cast<uint32_t>(id)); }
  unsigned shard_number(uint64_t hash) const { return geometry_.shard_of(hash); }
  ShardMutex& mutex_of(unsigned shard) const { return shards_[shard]->mutex(); }

 private:
  struct Step;
  // How far `sweep_flushed` has come with the flushes up to one number.
  struct Pass {
    uint64_t number;
    unsigned shard = 0;
    bool is_in_shard = false;
  };
  // The last flushes whose items are all gone.
  struct SweptFlushes {
    std::atomic<uint64_t> memory{0};
    uint64_t tier = 0;
  };

  // Each time that this many eviction steps have freed no slab, an item needs one more read to
  // survive. That bounds the wait of one store.
  static constexpr unsigned kEvictionsPerRead = 64;

  size_t lent_bytes() const { return lent_.load(std::memory_order_relaxed) * slab_bytes(); }
  bool may_evict_ahead() const { return tier_ == nullptr || tier_->has_room(); }

  std::unique_ptr<Shard> make_shard(unsigned number, Hasher hasher);
  void recover();
  bool reserve_least_pages();
  size_t slabs_to_keep_ahead() const;
  size_t quota_overhead() const;
  void apply_limit();
  bool withhold_slabs();
  bool shrink_to_limit(unsigned writer, Seconds now);
  void lock_exclusive(Shard& shard, Shard::Gathered& gathered);
  void gather_by_evicting(const NewItem& item, Seconds now, Shard::Gathered& gathered);
  bool gather_within_quota(const NewItem& item, Seconds now, IfFull if_full,
                           Shard::Gathered& gathered);
  static bool repack(Shard& shard, Seconds now);
  bool try_to_take_slab(Shard::Gathered& gathered);
  void await_other_writers(Shard& held);
  bool free_some_quota(Shard& held, Seconds now);
  bool compact_for(Shard& shard, Seconds now);
  Step choose_step(Seconds now) const;
  // Releases the lock of `held` meanwhile.
  void take_step_for(Shard& held, const Step& step, Seconds now, unsigned reads_to_stay);
  void take_step(const Step& step, Seconds now, unsigned reads_to_stay);
  // Takes the best step, for a caller that has taken this many and has no slab yet.
  void reclaim_for_slab(Seconds now, unsigned steps);
  void flush_planned(Seconds now);
  void flush_locked(Seconds now);
  void flush_now();
  void begin_flush();
  void finish_flush();

  // These are in prefix_flush.cpp.
  void retire_prefixes();
  void forget_tier_positions();
  // Tells Readers whether to look in the PrefixTable.
  void show_prefixes(bool are_pending);
  size_t slabs_for_prefixes() const;
  std::optional<SlabId> take_any_slab(Seconds now);
  bool make_prefix_table(Seconds now);
  void open_prefix_table(const std::vector<SlabId>& slabs);
  void recover_prefixes();

  Tables tables_;
  Geometry geometry_;
  unsigned writers_;
  bool evicts_;
  size_t largest_value_;
  size_t largest_footprint_;
  std::function<void()> before_reclaim_;
  size_t slabs_ahead_ = slabs_to_keep_ahead();
  CacheHeader& header_;
  PrefixTable prefixes_;
  SlabId prefix_slab_ = SlabId::kNone;  // The table's first.
  std::atomic<size_t> prefix_slabs_{0};
  std::vector<std::unique_ptr<Shard>> shards_;
  // Held by a store that may need more than its writer's share of the free memory. No thread waits
  // for it while holding a shard's lock.
  std::mutex exclusive_mutex_;
  std::mutex flush_mutex_;
  std::mutex limit_mutex_;  // Keeps an older limit from reaching the pool after a newer one.
  SlabPool pool_;
  Quota quota_;
  LowerTier* tier_ = nullptr;
  std::atomic<size_t> lent_{0};  // Slabs.
  std::mutex prefix_mutex_;      // For changes to `prefixes_`. Its holder takes no shard's lock.
  std::mutex sweep_mutex_;       // Guards the next two.
  std::optional<Pass> pass_;
  SweptFlushes swept_;
};

}  // namespace xtypes

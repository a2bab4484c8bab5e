#pragma once

#include <algorithm>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "xtypes/xcache/eviction_listener.hpp"
#include "xtypes/xcache/item.hpp"
#include "xtypes/xcache/lower_tier.hpp"
#include "xtypes/xcache/quota.hpp"
#include "xtypes/xcache/reserve_ledger.hpp"
#include "xtypes/xcache/shard_mutex.hpp"
#include "xtypes/xcache/slab_log.hpp"
#include "xtypes/xcache/stats.hpp"

namespace xtypes {

// The hash of a cache's keys. Its top six bits choose the shard.
struct Hasher {
  uint64_t operator()(std::string_view key) const { return function(key, seed); }

  uint64_t (*function)(std::string_view key, uint64_t seed);
  uint64_t seed;
};

// Everything about a new item but the bytes of its value.
struct NewItem {
  // Returns the size that the item would have as a single record with a long header.
  size_t unchained_bytes() const {
    return Item::prefix_bytes(false, flags != 0) + key.size() + value_size;
  }

  uint64_t hash;
  std::string_view key;  // 1 to 255 bytes.
  size_t value_size;
  uint32_t flags;
  Seconds expiry;
  uint8_t marks = 0;
  // A CAS that a client chose, or that the item has in another store. Any number is allowed, and it
  // does not affect the CAS values that the cache issues. If it is not set, the cache issues one.
  std::optional<uint64_t> cas{};
  uint8_t reads = 0;
  // It is a copy of an item with a short header, which keeps its CAS and gains an expiry field.
  bool stays_short = false;
};

// A change to an item that leaves its value alone.
struct HeaderUpdate {
  Seconds expiry;
  uint8_t marks;
  bool renews_cas = false;  // The item gets a new CAS.
  bool is_read = false;
  std::optional<uint64_t> cas{};  // With `renews_cas`: the new CAS, as in NewItem.
};

// The items of one part of the keyspace. The caller holds the shard's `mutex`.
//
// Invariants:
//  1. An item is in the index exactly while its records are not dead, unless an intent names it.
//  2. An item is whole before one store to the index publishes it. After that its key, value
//     and flags never change; it may be copied elsewhere, and the index pointed at the copy.
//  3. No CAS value is issued twice. An item may carry one that its caller gave instead, so the
//     CAS of an item says nothing about its age.
class Shard {
 public:
  // What a store collects while it reclaims space. It is private to the store's thread, because the
  // shard is unlocked meanwhile.
  struct Gathered {
    std::vector<SlabId> slabs{};
    std::unique_lock<std::mutex> exclusive{};
    // Set from when the old item may be dropped to make room for the new one.
    std::unique_ptr<Sequence::Change> replacing{};
  };

  // Slabs that are reserved for one `store`. The destructor returns the unused ones to the pool.
  class [[nodiscard]] Reservation {
   public:
    enum class Status : uint8_t {
      kFound,
      kNone,  // The item would need an eviction, and the cache may not evict.
    };

    Reservation(Shard& shard, Status status, Gathered gathered);

    Status status() const { return status_; }

   private:
    struct Release {
      void operator()(Shard* shard) const;
    };

    Status status_;
    Gathered gathered_;
    std::unique_ptr<Shard, Release> shard_;
  };

  // `is_shared` is false if only one thread ever uses the shard. `quota` is null in a cache that
  // evicts.
  Shard(const Tables& tables, unsigned number, bool is_shared, SlabPool& pool, Quota* quota,
        const PrefixTable& prefixes, Hasher hasher);
  Shard(const Shard&) = delete;
  Shard& operator=(const Shard&) = delete;

  ShardMutex& mutex() const { return mutex_; }

  // Returns the item with this key, or an empty Item. An expired or flushed item is dropped, and
  // not returned. After a flush, other items may be dropped too.
  Item find(uint64_t hash, std::string_view key, Seconds now) {
    apply_flushes(hash, key);
    const Item item = lookup(hash, key);
    if (!item || !has_expired(item.expiry(), now)) return item;
    ++state_.stats.found_expired;
    drop(hash, item, Cause::kExpired);
    return {records_, Ref::kNone};
  }

  // Returns whether a prefix of the item's key has been flushed since the item was stored.
  bool is_flushed(Item item) const { return !prefixes_.empty() && has_flush_of(item); }

  // Records a read, which lets the item survive one more eviction of its slab.
  static void mark_read(Item item, Seconds now) {
    // A hot item's cache line is not written again and again.
    const ItemHeader header = item.header(now);
    if (!is_read_count_saturated(header.record) || header.last_access < now)
      item.set_header(with_read(header, now));
  }
  // Records a read that a Reader made earlier. If the item was replaced since, the new one gets the
  // read, as it would have inherited it.
  void mark_read(const ReadMark& mark);
  // Returns whether the item's header can hold the change. If not, call Xcache::lengthen_header.
  bool can_amend(Item item, const HeaderUpdate& amendment) const;
  // Changes an item's expiry, marks or CAS in place. `can_amend` must be true.
  void amend(Item item, const HeaderUpdate& amendment, Seconds now);
  // Removes an item that `find` has returned.
  void erase(uint64_t hash, Item item) { drop(hash, item, Cause::kErased); }

  // Returns whether `store` can take the item now. If not, call Xcache::reserve.
  bool has_room(const NewItem& item) const {
    return slabs_needed(item) <= reserved_.size() &&
           (quota_ == nullptr || is_admitted_ || is_within_quota(item));
  }

  // Stores an item in place of any with its key, and returns its CAS. `has_room` must be true.
  // The caller has called `find` or Xcache::reserve for the key, and has held the lock since.
  // `fill(ValueWriter&)` writes exactly the value, and may read the item that is being replaced.
  template <typename Fill>
  uint64_t store(const NewItem& item, Seconds now, Fill fill) {
    const Item fresh = allocate(item, now);
    ValueWriter writer(fresh);
    fill(writer);
    assert(writer.done());
    publish(item.hash, fresh);
    return fresh.cas();
  }

  CacheStats stats() const;
  // Returns when the items that are next to be evicted were last used, or `now` if there are none.
  Seconds oldest_access(Seconds now) const;

  // Calls `visit(hash, Item)` for the items whose home bucket in the index is `bucket`. An item's
  // home bucket never changes.
  template <typename Visit>
  void for_each_at(uint32_t bucket, Visit visit) const {
    index_.for_each_at(bucket, [&](uint64_t hash, Ref ref) { visit(hash, Item(records_, ref)); });
  }

 private:
  friend class Xcache;  // It decides when and where to reclaim.

  enum class Cause : uint8_t { kErased, kExpired, kEvicted };

  // How far an eviction may take a reserve down.
  enum class Floor : uint8_t { kMargin, kSize, kNothing };
  // Which reserved items an eviction of one slab spares, and what it has left there.
  struct RetentionFilter {
    Floor floor;
    ReserveSet exempt = 0;    // These lose nothing.
    ReserveSet retained = 0;  // These have kept items.
    std::vector<Ref> read{};  // The other items that stay.
  };

  Item lookup(uint64_t hash, std::string_view key) const {
    return {records_, index_.find(hash, [&](Ref ref) { return Item(records_, ref).key() == key; })};
  }
  static ItemHeader with_read(ItemHeader header, Seconds now) {
    if (header.record.reads < RecordHeader::kMaxReads) ++header.record.reads;
    header.record.marks |= kFetched;
    header.last_access = std::max(header.last_access, now);
    return header;
  }
  uint64_t hash_of(Ref ref) const { return hasher_(Item(records_, ref).key()); }
  void finish_amending();
  uint64_t next_cas() const;
  uint64_t issue_cas();
  bool needs_page(const NewItem& item) const {
    return index_.wants_page(item.hash) && !lookup(item.hash, item.key);
  }
  size_t slabs_needed(const NewItem& item) const;
  Item allocate(const NewItem& item, Seconds now);
  RecordHeader first_record_of(const NewItem& item) const;
  Ref find_space(size_t bytes);
  void open_slab(Generation generation, SlabId id);
  void append_record(size_t bytes, Ref& link, Ref ref);
  SlabId take_reserved();
  void publish(uint64_t hash, Item fresh);
  void drop(uint64_t hash, Item item, Cause cause);
  void release(Item item);
  void clear();

  // Each of these works on at most one slab. They are in shard_reclaim.cpp.
  bool sweep(Seconds now);
  void reclaim_expired(Seconds now);
  bool shrink_index();
  void compact(SlabId slab, Seconds now);
  void compact_open_slab(Generation generation);
  void evict(Generation generation, Seconds now, unsigned reads_to_stay);
  void drop_victims(SlabId slab, Seconds now, unsigned reads_to_stay,
                    RetentionFilter* filter = nullptr);

  Generation generation_for_survivors(SlabId slab);
  bool is_worth_evacuating(SlabId slab) const;
  bool fits(Ref ref, Generation into) const;
  void evacuate(SlabId slab, Generation into);
  void move_out(SlabId slab, uint64_t hash, Ref ref, Generation into);
  void evict_item_with(Ref record);
  void move(uint64_t hash, Ref from, Generation into);
  void relink(Ref copy);

  // Drops the key's item if it has been flushed, and makes the shard ready to store a new one.
  void apply_flushes(uint64_t hash, std::string_view key) {
    if (!prefixes_.empty()) [[unlikely]]
      drop_if_flushed(hash, key);
  }
  // These are in prefix_flush.cpp.
  bool has_flush_of(Item item) const;
  void drop_if_flushed(uint64_t hash, std::string_view key);
  // Raises `checked_at` to the last flush.
  void check_open_slabs();
  // The slab is open, or is held.
  PrefixTable::Swept drop_flushed_in(SlabId slab);
  // SlabLog::begin_walk calls this, since the walk may requeue the slab or move its records.
  void prepare_to_move(SlabId slab);
  // Sweeps the next slab of the log's pass. Returns nothing if none is left from before that flush.
  std::optional<PrefixTable::Swept> sweep_flushed(uint64_t number);

  // These are in shard_quota.cpp. Only `footprint` and `update_charge` work without a Quota.
  size_t footprint(const NewItem& item) const;
  size_t footprint(Item item) const;
  size_t growth(const NewItem& item) const;
  bool is_within_quota(const NewItem& item) const;
  void charge(size_t bytes);
  void charge_in_advance(const NewItem& item);
  void update_charge();
  void note_removal(Item item);
  // Returns a bound on the footprint of every item that is larger than a slab. Any thread may call
  // this.
  size_t largest() const { return largest_.load(std::memory_order_relaxed); }
  // Returns whether `trim` may free some of the quota. Any thread may call this.
  bool may_trim(Seconds now) const;
  // Does one step: drops expired items, shrinks the index, or lowers `largest`.
  void trim(Seconds now);

  // These are in shard_reserves.cpp. The first gives the shard a ledger, and the others need one.
  void use_ledger(ReserveLedger& ledger);
  size_t reserve_charge(Item item) const;
  std::optional<unsigned> add_to_reserve(Item item);
  void remove_from_reserve(Item item);
  void note_reserve_eviction(Item item);
  void note_retained(SlabId slab, ReserveSet reserves);
  void update_retained_times();
  template <typename Visit>
  SlabId find_slab(Generation generation, Visit visit) const;
  void count(SlabId slab);
  void count_if_needed(SlabId slab);
  // Returns false if all slabs were counted already.
  bool count_next_slab();
  // Returns whether the item's reserve keeps it, and then notes that in `filter`.
  bool retains(Item item, RetentionFilter& filter) const;
  SlabId next_on_probation(unsigned reads_to_stay) const;
  // Evicts from a slab on probation, which may be open or kNone.
  void evict_on_probation(SlabId slab, Seconds now, unsigned reads_to_stay);
  // Evicts from the oldest slab that has retained items of the reserve.
  void evict_retained(unsigned reserve, Floor floor, Seconds now, unsigned reads_to_stay);
  void separate_survivors(SlabId slab, const std::vector<Ref>& read);

  // Opening takes three steps, each done for all shards before the next. See shard_recovery.cpp.
  // Step 1 makes the index and the Slabs consistent, or discards them for a flush. It needs no
  // pool.
  void repair_intents();
  void repair_item_intent(Ref& intent);
  void discard();
  // Step 2 builds the state that is private to the process.
  void adopt(std::vector<SlabId> slabs);
  // Step 3 finishes the intents that need that state.
  void resume();

  mutable ShardMutex mutex_;
  ShardState& state_;
  uint64_t cas_floor_;  // A copy of the header's, which changes only under the lock.
  bool has_short_headers_;
  unsigned number_;
  Geometry geometry_;
  Records records_;
  SlabPool& pool_;
  const PrefixTable& prefixes_;
  Hasher hasher_;
  Xhash index_;
  std::vector<SlabId> reserved_;                  // Taken from the pool for the next `store`.
  std::vector<std::string_view> being_replaced_;  // The items with these keys are not evicted.
  Quota* quota_;
  ReserveLedger* ledger_ = nullptr;  // Null unless the cache has reserves.
  LowerTier* tier_ = nullptr;
  EvictionListener* listener_ = nullptr;
  size_t charged_ = 0;        // This shard's share of the Quota.
  bool is_admitted_ = false;  // The Quota has been asked for the next `store`.
  bool is_largest_exact_ = false;
  std::atomic<bool> is_trimmed_{false};
  std::atomic<size_t> largest_{0};
  Sequence sequence_;
  SlabLog log_;
};

}  // namespace xtypes

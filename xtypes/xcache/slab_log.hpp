#pragma once

#include <atomic>
#include <limits>
#include <vector>

#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/item.hpp"
#include "xtypes/xcache/slab_pool.hpp"

namespace xtypes {

// One shard's slabs. Each generation has an open slab that records are appended to, and sealed ones
// from oldest to newest. It counts the live bytes of each, and gives a sealed slab back when it has
// none. The order is kept in the process, and follows from each Slab's `owner` and `sealed_at`.
//
// One thread at a time, except that any thread may read the Summary.
class SlabLog {
 public:
  static constexpr Seconds kNoSweep = std::numeric_limits<Seconds>::max();

  // Hints for choosing where to reclaim. They order no other memory, so all access is relaxed.
  struct Summary {
    std::atomic<uint64_t> slack{0};  // Bytes of sealed slabs that hold nothing live.
    std::atomic<uint64_t> dead{0};   // Of those, the bytes of dead records.
    std::atomic<uint32_t> sealed{0};
    std::atomic<Seconds> sweep_at{kNoSweep};                  // No slab is due before this,
    std::atomic<Seconds> reclaim_at{kNoSweep};                // or ripe before this.
    std::array<std::atomic<uint64_t>, 2> oldest_sealed_at{};  // By generation; zero for none.
  };

  SlabLog(unsigned shard, SlabPool& pool, Geometry geometry, Records records)
      : owner_(static_cast<uint16_t>(shard + 1)),
        pool_(pool),
        geometry_(geometry),
        records_(records) {}

  // Before `adopt`: makes the slabs of these records include them, and counts their live bytes
  // anew.
  void recount(const std::vector<Ref>& refs);
  // Takes up the slabs that the shard owns, and returns their live bytes.
  size_t adopt(std::vector<SlabId> slabs);

  const Summary& summary() const { return summary_; }

  size_t free_bytes(Generation generation) const {
    const SlabId open = queue(generation).open;
    return open == SlabId::kNone ? 0 : geometry_.slab_bytes() - pool_[open].used;
  }
  // Seals the open slab, if there is one.
  void seal(Generation generation);
  // Seals the open slab and opens this one.
  void open(Generation generation, SlabId id);
  // Where the room begins. A record's header is written there before it is appended.
  Ref end(Generation generation) const {
    const SlabId open = queue(generation).open;
    return records_.ref_at(start_of(open) + pool_[open].used);
  }
  // Takes `padded_bytes` of the room.
  void append(Generation generation, size_t padded_bytes) {
    assert(padded_bytes <= free_bytes(generation));
    Slab& slab = pool_[queue(generation).open];
    commit(slab.used, slab.used + static_cast<uint32_t>(padded_bytes));
    slab.live += static_cast<uint32_t>(padded_bytes);
  }
  // Marks a record dead, and returns its padded size. It stays readable until the call below, or
  // if its slab is held, until `unpin`.
  size_t release(Ref ref);
  void give_back_emptied() {
    for (; !emptied_.empty(); emptied_.pop_back()) give_back(emptied_.back());
  }
  // Call this when an item is appended, or given another expiry.
  void note_expiry(Item item);
  // Works out from a slab's items when to sweep it, but no sooner than `not_before` unless it is
  // ripe.
  void plan_sweep(SlabId id, Seconds not_before);
  // A ripe slab has at least this much slack once it is swept.
  size_t reclaim_bytes() const { return geometry_.slab_bytes() / 20; }

  // Each gives kNone if there is no such slab.
  SlabId oldest(Generation generation) const { return queue(generation).oldest; }
  SlabId oldest_or_open(Generation generation) const {
    return oldest(generation) != SlabId::kNone ? oldest(generation) : queue(generation).open;
  }
  SlabId open_slab(Generation generation) const { return queue(generation).open; }
  SlabId emptiest() const;
  // Of the sealed slabs that have any dead records.
  SlabId most_dead() const;
  SlabId due_for_sweep(Seconds now) { return first_due(&Slab::sweep_at, summary_.sweep_at, now); }
  SlabId due_for_reclaim(Seconds now) {
    return first_due(&Slab::reclaim_at, summary_.reclaim_at, now);
  }

  size_t slack_of(SlabId id) const {
    return is_open(id) ? 0 : geometry_.slab_bytes() - pool_[id].live;
  }
  size_t dead_in(SlabId id) const { return pool_[id].used - pool_[id].live; }
  // Makes a sealed slab the newest of a generation.
  void requeue(SlabId id, Generation generation);

  // Keeps a slab from being given back between the two calls, so that it can be walked.
  void pin(SlabId id) { pinned_ = id; }
  void unpin();

  // Calls `visit(Ref)` for the first records that are not dead. If that may release any, the slab
  // must be held.
  template <typename Visit>
  void for_each_record(SlabId id, Visit visit, size_t most = SIZE_MAX) const {
    const size_t end = start_of(id) + pool_[id].used;
    for (size_t at = start_of(id); at < end && pool_[id].live != 0 && most != 0;) {
      const Ref ref = records_.ref_at(at);
      const size_t bytes = geometry_.padded(records_.header(ref).bytes);
      // Neighbours tend to be of one size, so this is likely to be a header.
      prefetch(records_.bytes(records_.ref_at(at + 8 * bytes)));
      if (!records_.header(ref).dead) {
        --most;
        visit(ref);
      }
      at += bytes;
    }
  }

  // Gives every slab back.
  void clear();

 private:
  struct Queue {
    SlabId oldest = SlabId::kNone;
    SlabId newest = SlabId::kNone;
    SlabId open = SlabId::kNone;
  };

  size_t start_of(SlabId id) const {
    return size_t{static_cast<uint32_t>(id)} << geometry_.slab_shift;
  }
  SlabId slab_of(Ref ref) const {
    return static_cast<SlabId>(records_.offset_of(ref) >> geometry_.slab_shift);
  }
  Queue& queue(Generation generation) { return queues_[static_cast<size_t>(generation)]; }
  const Queue& queue(Generation generation) const {
    return queues_[static_cast<size_t>(generation)];
  }
  bool is_unused(SlabId id) const { return pool_[id].live == 0 && !is_open(id) && id != pinned_; }
  bool is_open(SlabId id) const { return pool_[id].sealed_at == 0; }
  template <typename Visit>
  void for_each_slab(Visit visit) const;
  SlabId first_due(Seconds Slab::*time, std::atomic<Seconds>& earliest, Seconds now);
  void publish_oldest(Generation generation);
  void link_as_newest(SlabId id);
  void unlink(SlabId id);
  void give_back(SlabId id);

  alignas(64) Summary summary_;
  alignas(64) std::array<Queue, 2> queues_;
  uint16_t owner_;
  SlabPool& pool_;
  Geometry geometry_;
  Records records_;
  SlabId pinned_ = SlabId::kNone;
  std::vector<SlabId> emptied_;
  std::vector<std::pair<Seconds, size_t>> soonest_;  // Scratch for `plan_sweep`.
};

}  // namespace xtypes

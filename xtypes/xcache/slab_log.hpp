#pragma once

#include <atomic>
#include <functional>
#include <limits>
#include <vector>

#include "xtypes/prefix_table.hpp"
#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/item.hpp"
#include "xtypes/xcache/sequence.hpp"
#include "xtypes/xcache/slab_pool.hpp"

namespace xtypes {

// One shard's slabs, in eviction order. Each generation has an open slab that records are appended
// to, and sealed slabs from oldest to newest. The log counts each slab's live bytes, and frees a
// sealed slab when it has none. The order is private to the process, and is rebuilt from each
// Slab's `owner` and `sealed_at`.
//
// For one thread at a time, except that any thread may read the Summary.
class SlabLog {
 public:
  static constexpr Seconds kNoSweep = std::numeric_limits<Seconds>::max();

  // Hints for choosing where to reclaim. They order no other memory, so all access is relaxed.
  struct Summary {
    std::atomic<uint64_t> slack{0};  // Bytes of sealed slabs that hold nothing live.
    std::atomic<uint64_t> dead{0};   // Of those, the bytes of dead records.
    std::atomic<uint32_t> sealed{0};
    std::atomic<Seconds> sweep_at{kNoSweep};    // The earliest Slab::sweep_at, or less.
    std::atomic<Seconds> reclaim_at{kNoSweep};  // The earliest Slab::reclaim_at, or less.
    std::array<std::atomic<uint64_t>, 2> oldest_sealed_at{};  // By generation; zero for none.
  };

  SlabLog(unsigned shard, SlabPool& pool, Geometry geometry, Records records, Sequence& sequence,
          uint64_t& checked_at, const PrefixTable& prefixes,
          std::function<void(SlabId)> drop_flushed)
      : pool_(pool),
        sequence_(sequence),
        geometry_(geometry),
        records_(records),
        checked_at_(checked_at),
        prefixes_(prefixes),
        drop_flushed_(std::move(drop_flushed)),
        owner_(static_cast<uint16_t>(shard + 1)) {}

  // For recovery, before `adopt`: extends the slabs of these records to include them, and counts
  // the slabs' live bytes again.
  void recount(const std::vector<Ref>& refs);
  // Takes over the slabs that the shard owns, and returns their live bytes.
  size_t adopt(std::vector<SlabId> slabs);
  std::vector<SlabId> slabs() const;

  const Summary& summary() const { return summary_; }

  // Returns the space left in a generation's open slab.
  size_t free_bytes(Generation generation) const {
    const SlabId open = queue(generation).open;
    return open == SlabId::kNone ? 0 : geometry_.slab_bytes() - pool_[open].used;
  }
  // Seals the open slab, if there is one.
  void seal(Generation generation);
  // Seals the generation's open slab, and opens the slab `id`.
  void open(Generation generation, SlabId id);
  // Returns where the open slab's free space begins. Write a record's header there before `append`.
  Ref end(Generation generation) const {
    const SlabId open = queue(generation).open;
    return records_.ref_at(start_of(open) + pool_[open].used);
  }
  // Adds the record at `end` to the open slab.
  void append(Generation generation, size_t padded_bytes) {
    assert(padded_bytes <= free_bytes(generation));
    Slab& slab = pool_[queue(generation).open];
    commit(slab.used, slab.used + static_cast<uint32_t>(padded_bytes));
    slab.live += static_cast<uint32_t>(padded_bytes);
  }
  // Marks a record dead, and returns its padded size. The record stays readable until
  // `give_back_emptied`, or until `end_walk` if its slab is being walked.
  size_t release(Ref ref);
  // Frees the slabs that `release` has emptied.
  void give_back_emptied() {
    for (; !emptied_.empty(); emptied_.pop_back()) give_back(emptied_.back());
  }
  // Call this when an item is appended, or given another expiry.
  void note_expiry(Item item);
  // Computes a slab's `sweep_at` and `reclaim_at` from its items. The sweep is no sooner than
  // `not_before`, unless `reclaim_at` is.
  void plan_sweep(SlabId id, Seconds not_before);
  // Returns the space that a sweep at a slab's `reclaim_at` is sure to free.
  size_t reclaim_bytes() const { return geometry_.slab_bytes() / 20; }

  // Returns a generation's oldest sealed slab. This and the other finders return kNone if there is
  // no such slab.
  SlabId oldest(Generation generation) const { return queue(generation).oldest; }
  SlabId oldest_or_open(Generation generation) const {
    return oldest(generation) != SlabId::kNone ? oldest(generation) : queue(generation).open;
  }
  SlabId open_slab(Generation generation) const { return queue(generation).open; }
  // Returns the sealed slab with the fewest live bytes.
  SlabId emptiest() const;
  // Returns the sealed slab with the most bytes of dead records, if any has some.
  SlabId most_dead() const;
  SlabId due_for_sweep(Seconds now) { return first_due(&Slab::sweep_at, summary_.sweep_at, now); }
  SlabId due_for_reclaim(Seconds now) {
    return first_due(&Slab::reclaim_at, summary_.reclaim_at, now);
  }

  SlabId slab_of(Ref ref) const {
    return static_cast<SlabId>(records_.offset_of(ref) >> geometry_.slab_shift);
  }
  // Returns the bytes of a sealed slab that hold nothing live, or zero for an open slab.
  size_t slack_of(SlabId id) const {
    return is_open(id) ? 0 : geometry_.slab_bytes() - pool_[id].live;
  }
  size_t dead_in(SlabId id) const { return pool_[id].used - pool_[id].live; }
  // Makes a sealed slab the newest of a generation. The call must come after `begin_walk`.
  void requeue(SlabId id, Generation generation);

  // Returns the date of a record's slab. See prefix_flush.cpp.
  uint64_t date_of(Ref ref) const {
    return is_open(slab_of(ref)) ? checked_at_ : pool_[slab_of(ref)].sealed_at;
  }
  // Starts a pass over the sealed slabs. Slabs may come and go during it.
  void begin_pass() {
    for (Queue& each : queues_) each.next_in_pass = each.oldest;
  }
  // Returns the pass's next slab whose date is below `date`.
  SlabId next_in_pass(uint64_t date);

  // Keeps one slab from being freed until `end_walk`, so that its records can be walked.
  void hold(SlabId id) { walked_ = id; }
  // The same, and has the shard drop the slab's flushed items, so that the rest may move.
  void begin_walk(SlabId id) {
    hold(id);
    if (!prefixes_.empty()) drop_flushed_(id);
  }
  void end_walk();

  // Calls `visit(Ref)` for up to `most` live records of a slab. If `visit` may release records, the
  // call must come after `begin_walk`.
  template <typename Visit>
  void for_each_record(SlabId id, Visit visit, size_t most = SIZE_MAX) const {
    const size_t end = start_of(id) + pool_[id].used;
    for (size_t at = start_of(id); at < end && pool_[id].live != 0 && most != 0;) {
      const Ref ref = records_.ref_at(at);
      const size_t bytes = geometry_.padded(records_.header(ref).bytes());
      // Neighbours tend to be of one size, so this is likely to be a header.
      prefetch(records_.bytes(records_.ref_at(at + 8 * bytes)));
      if (!records_.header(ref).dead) {
        --most;
        visit(ref);
      }
      at += bytes;
    }
  }

  // Frees every slab.
  void clear();

 private:
  struct Queue {
    SlabId oldest = SlabId::kNone;
    SlabId newest = SlabId::kNone;
    SlabId open = SlabId::kNone;
    SlabId next_in_pass = SlabId::kNone;
  };

  size_t start_of(SlabId id) const {
    return size_t{static_cast<uint32_t>(id)} << geometry_.slab_shift;
  }
  Queue& queue(Generation generation) { return queues_[static_cast<size_t>(generation)]; }
  const Queue& queue(Generation generation) const {
    return queues_[static_cast<size_t>(generation)];
  }
  bool is_unused(SlabId id) const { return pool_[id].live == 0 && !is_open(id) && id != walked_; }
  bool is_open(SlabId id) const { return pool_[id].sealed_at == 0; }
  template <typename Visit>
  void for_each_slab(Visit visit) const;
  SlabId first_due(Seconds Slab::*time, std::atomic<Seconds>& earliest, Seconds now);
  uint64_t next_date();
  void publish_oldest(Generation generation);
  void link_as_newest(SlabId id);
  void unlink(SlabId id);
  void give_back(SlabId id);

  alignas(64) Summary summary_;
  // The next two fill the Summary's cache line, and never change.
  SlabPool& pool_;
  Sequence& sequence_;
  alignas(64) std::array<Queue, 2> queues_;
  Geometry geometry_;
  Records records_;
  uint64_t& checked_at_;
  const PrefixTable& prefixes_;
  std::function<void(SlabId)> drop_flushed_;
  uint16_t owner_;
  SlabId walked_ = SlabId::kNone;
  std::vector<SlabId> emptied_;
  std::vector<std::pair<Seconds, size_t>> soonest_;  // Scratch for `plan_sweep`.
};

}  // namespace xtypes

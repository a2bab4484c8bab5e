#pragma once

#include <atomic>
#include <limits>

#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/slab_pool.hpp"

namespace xtypes {

// One shard's slabs. Each generation has an open slab that records are appended to, and sealed ones
// from oldest to newest. It counts the live bytes of each, and gives a sealed slab back when it has
// none.
//
// One thread at a time, except that any thread may read the Summary.
class SlabLog {
 public:
  static constexpr Seconds kNoSweep = std::numeric_limits<Seconds>::max();

  // Hints for choosing where to reclaim. They order no other memory, so all access is relaxed.
  struct Summary {
    std::atomic<uint64_t> slack{0};  // Bytes of sealed slabs that hold nothing live.
    std::atomic<uint32_t> sealed{0};
    std::atomic<Seconds> sweep_at{kNoSweep};                  // No slab is due before this.
    std::array<std::atomic<uint64_t>, 2> oldest_sealed_at{};  // By generation; zero for none.
  };
  struct Queue {
    SlabId oldest = SlabId::kNone;
    SlabId newest = SlabId::kNone;
    SlabId open = SlabId::kNone;
  };
  struct State {
    Summary summary;
    std::array<Queue, 2> queues;
  };
  static_assert(sizeof(State) == 56);

  SlabLog(State& state, SlabPool& pool, Geometry geometry, Records records)
      : state_(state), pool_(pool), geometry_(geometry), records_(records) {}

  const Summary& summary() const { return state_.summary; }

  size_t room(Generation generation) const {
    const SlabId open = queue(generation).open;
    return open == SlabId::kNone ? 0 : geometry_.slab_bytes() - pool_[open].used;
  }
  // Seals the open slab and opens this one.
  void open(Generation generation, SlabId id);
  // Takes `padded_bytes` of the room.
  Ref append(Generation generation, size_t padded_bytes) {
    assert(padded_bytes <= room(generation));
    Slab& slab = pool_[queue(generation).open];
    const Ref ref = records_.ref_at(start_of(queue(generation).open) + slab.used);
    slab.used += static_cast<uint32_t>(padded_bytes);
    slab.live += static_cast<uint32_t>(padded_bytes);
    return ref;
  }
  // Marks a record dead, and returns its padded size. Its memory may be reused at once.
  size_t release(Ref ref);
  // Makes sure that the record's slab is swept no later than `expiry`.
  void note_expiry(Ref ref, Seconds expiry) {
    if (expiry != kNever && expiry < pool_[slab_of(ref)].sweep_at) set_sweep(slab_of(ref), expiry);
  }
  void set_sweep(SlabId id, Seconds at);

  // Each gives kNone if there is no such slab.
  SlabId oldest(Generation generation) const { return queue(generation).oldest; }
  SlabId emptiest() const;
  SlabId due_for_sweep(Seconds now);

  size_t slack_of(SlabId id) const {
    return is_open(id) ? 0 : geometry_.slab_bytes() - pool_[id].live;
  }
  // Makes a sealed slab the newest of a generation.
  void requeue(SlabId id, Generation generation);

  // Keeps a slab from being given back between the two calls, so that it can be walked.
  void hold(SlabId id) { held_ = id; }
  void let_go();

  // Calls `visit(Ref)` for each record that is not dead. The slab must be held.
  template <typename Visit>
  void for_each_record(SlabId id, Visit visit) const {
    const size_t end = start_of(id) + pool_[id].used;
    for (size_t at = start_of(id); at < end && pool_[id].live != 0;) {
      const Ref ref = records_.ref_at(at);
      const size_t bytes = geometry_.padded(records_.header(ref).bytes);
      // Neighbours tend to be of one size, so this is likely to be a header.
      prefetch(records_.bytes(records_.ref_at(at + 8 * bytes)));
      if (!records_.header(ref).dead) visit(ref);
      at += bytes;
    }
  }

  // Gives every slab back.
  void clear();

 private:
  size_t start_of(SlabId id) const {
    return size_t{static_cast<uint32_t>(id)} << geometry_.slab_shift;
  }
  SlabId slab_of(Ref ref) const {
    return static_cast<SlabId>(records_.offset_of(ref) >> geometry_.slab_shift);
  }
  Queue& queue(Generation generation) const {
    return state_.queues[static_cast<size_t>(generation)];
  }
  bool is_open(SlabId id) const { return id == queue(pool_[id].generation).open; }
  template <typename Visit>
  void for_each_slab(Visit visit) const;
  void publish_oldest(Generation generation);
  void link_as_newest(SlabId id);
  void unlink(SlabId id);
  void give_back_if_empty(SlabId id);

  State& state_;
  SlabPool& pool_;
  Geometry geometry_;
  Records records_;
  SlabId held_ = SlabId::kNone;
};

}  // namespace xtypes

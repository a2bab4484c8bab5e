#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/slab_set.hpp"

namespace xtypes {

// How a cache gets pages for a range of its memory, and gives them back. Any thread may call them,
// and several at once. Without them, all the memory has pages.
struct PageHooks {
  // Returns false if there are not enough. The range may have pages already, and may be in use.
  std::function<bool(size_t offset, size_t bytes)> reserve{};
  std::function<void(size_t offset, size_t bytes)> release{};
};

// What a step of reserving or releasing pages came to.
enum class PageStep : uint8_t { kNothingToDo, kDone, kOutOfPages };

// The slabs that no shard holds. Any thread may call; the lock is taken per slab, not per item, and
// is never held while a hook runs. Each slab here is one of these:
//
//   free        It has pages, and can be given out. The spares are among these.
//   pinned      It has pages, which a Reader still uses.
//   unreserved  It is within the limit, and is not known to have pages.
//   withheld    It is beyond the limit, and may still have pages.
//   released    It is beyond the limit, and has none.
class SlabPool {
 public:
  // A sealed slab's neighbours in the order of eviction. Only the slab's shard touches them.
  struct Links {
    SlabId older;
    SlabId newer;
  };

  // Makes an empty pool. `spares` slabs are kept back, one for each thread that may be evacuating a
  // slab. A slab is not given out again while `is_pinned`, which may be empty, is true of it.
  SlabPool(const Tables& tables, size_t spares, std::function<bool(SlabId)> is_pinned,
           PageHooks pages);

  // Follows a growth. No other thread may be using the pool.
  void use_tables(const Tables& tables);
  // Adds a slab that is not known to have pages.
  void add(SlabId id);
  // Tries one unreserved slab after another, until `count` are free. Returns false if it falls
  // short for lack of pages.
  bool reserve_at_least(size_t count);
  // Releases the pages of a few withheld slabs, or else reserves those of a few unreserved ones.
  // One thread at a time.
  PageStep adjust_pages();

  Slab& operator[](SlabId id) const { return table_[static_cast<uint32_t>(id)]; }
  Links& links(SlabId id) { return links_[static_cast<uint32_t>(id)]; }

  // Takes a free slab, or reserves one. Returns nothing if none is available. Once a reservation
  // has failed, it tries no other until `adjust_pages` has succeeded.
  std::optional<SlabId> take();
  // Takes a spare slab for the live records of a slab that the caller will then free. A full cache
  // that is opened with more threads is short of spares at first, and then this waits until another
  // thread frees a slab. Returns nothing if the only free slabs are pinned.
  std::optional<SlabId> take_spare();
  void give_back(SlabId id);
  size_t spares() const { return spares_; }
  // Returns the number of slabs here that are not pinned.
  size_t size() const;
  // Returns about how many slabs `take` could give. It takes no lock.
  size_t available() const { return available_.load(std::memory_order_relaxed); }

  // Returns how many slabs within the limit cannot get pages now. It takes no lock.
  size_t lacking_pages() const { return lacking_pages_.load(std::memory_order_relaxed); }

  // Keeps up to `wanted` slabs out of use, taking them as they become free. Returns whether it has
  // them all.
  bool withhold(size_t wanted);
  // Returns how many slabs are out of use. It takes no lock.
  size_t withheld() const { return out_of_use_.load(std::memory_order_relaxed); }

  // Returns a logical clock that orders the slabs of all shards by age.
  uint64_t clock() const { return clock_.load(std::memory_order_relaxed); }
  // A thread that gets a later time also sees what the others did before they got theirs.
  uint64_t advance_clock() { return clock_.fetch_add(1, std::memory_order_acq_rel); }
  void set_clock(uint64_t time) { clock_.store(time, std::memory_order_relaxed); }

 private:
  using Lock = std::unique_lock<std::mutex>;

  // These release the lock meanwhile.
  bool reserve_slab(Lock& lock, uint32_t number);
  bool reserve_run(Lock& lock);
  void release_run(Lock& lock);

  void apply_wanted();
  SlabId pop();
  void free_unpinned();
  void count_available();

  Slab* table_ = nullptr;
  std::vector<Links> links_;
  uint32_t slab_shift_;
  size_t spares_;
  std::function<bool(SlabId)> is_pinned_;
  PageHooks pages_;
  mutable std::mutex mutex_;
  std::condition_variable refilled_;
  std::deque<SlabId> free_;  // The last is given out first.
  std::vector<SlabId> pinned_;
  SlabSet unreserved_;
  SlabSet withheld_;
  SlabSet released_;
  size_t wanted_ = 0;  // By `withhold`.
  bool is_out_of_pages_ = false;
  std::atomic<size_t> out_of_use_{0};  // Withheld, released, or on the way between the two.
  std::atomic<size_t> available_{0};
  std::atomic<size_t> lacking_pages_{0};
  std::atomic<uint64_t> clock_{1};
};

}  // namespace xtypes

#pragma once

#include <algorithm>
#include <cstdint>
#include <unordered_map>

#include "xtypes/xwaitq.hpp"

namespace xtypes {

// A part of what a key names, such as some buckets of an object. By default, all of it.
struct Span {
  bool overlaps(Span other) const { return begin < other.end && other.begin < end; }

  uint64_t begin = 0;
  uint64_t end = UINT64_MAX;
};

// A first-come, first-served lock on keys and ranges, for jobs. It never blocks a thread. A key is
// any number, such as a hash.
//
//   Xworkq::Turn turn(queue, key, span);
//   co_await turn.comes();
//
// Invariants:
//  1. A turn comes when every earlier turn on its key whose span overlaps its own has ended.
//  2. So a job waits only for earlier ones, and none is overtaken by a job that it conflicts with.
class Xworkq {
 public:
  // A place in the queue, held from construction until destruction.
  class Turn : public ListHook<Turn> {
   public:
    Turn(Xworkq& queue, uint64_t key, Span span = {})
        : queue_(queue), key_(key), span_(span), unblocked_(queue.scheduler_) {
      IntrusiveList<Turn>& turns = queue.turns_[key];
      for (const Turn& earlier : turns) blockers_ += earlier.span_.overlaps(span) ? 1U : 0U;
      turns.push_back(*this);
    }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() {
      const auto entry = queue_.turns_.find(key_);
      IntrusiveList<Turn>& turns = entry->second;
      for (auto later = turns.erase(turns.iterator_to(*this)); later != turns.end(); ++later) {
        if (later->span_.overlaps(span_) && --later->blockers_ == 0) later->unblocked_.signal();
      }
      if (turns.empty()) queue_.turns_.erase(entry);
    }

    // Returns an awaitable that resumes the job when no earlier turn conflicts with this one.
    auto comes() {
      return unblocked_.until([this] { return blockers_ == 0; });
    }

   private:
    friend class Xworkq;

    Xworkq& queue_;
    uint64_t key_;
    Span span_;
    size_t blockers_ = 0;
    Xwaitq unblocked_;
  };

  explicit Xworkq(Xscheduler& scheduler) : scheduler_(scheduler) {}

  // Returns whether any turn overlaps this span of the key. If none does, work that never waits can
  // be done at once, with no job and no turn.
  bool is_busy(uint64_t key, Span span = {}) const {
    if (turns_.empty()) return false;
    const auto entry = turns_.find(key);
    return entry != turns_.end() &&
           std::any_of(entry->second.begin(), entry->second.end(),
                       [span](const Turn& turn) { return turn.span_.overlaps(span); });
  }

 private:
  Xscheduler& scheduler_;
  std::unordered_map<uint64_t, IntrusiveList<Turn>> turns_;
};

}  // namespace xtypes

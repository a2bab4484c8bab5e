#pragma once

#include <algorithm>
#include <cstdint>

namespace xseg {

// Decides whether a loop that has run out of work goes to sleep, or lingers: polls for work, and
// yields its core between polls.
//
// A wake-up costs more than most requests do, so lingering pays when more work is close behind. It
// does not pay when work is sparse, or when a yield goes to a process that keeps the core. Times
// are in nanoseconds.
class Idler {
 public:
  static constexpr int64_t kUsualLinger = 50'000;
  static constexpr int64_t kLongestLinger = 250'000;
  static constexpr int64_t kSlowYield = 1'000'000;
  static constexpr int64_t kLoneYield = 1'000;

  // Records a round that had work to do.
  void note_work(int64_t start, int64_t end) {
    const bool came_soon = start - idle_since_ <= linger_;
    credit_ = std::clamp(credit_ + (came_soon ? 1 : -4), -8, 8);
    idle_since_ = end;
    // Other peers on the same core take about as long over a large batch as this one does.
    linger_ = std::clamp(kRoundsToWait * (end - start), kUsualLinger, kLongestLinger);
  }

  // Makes the loop linger for a reply from a peer that may first have to wake. If both slept
  // between requests, neither would ever see work arrive soon enough to start lingering.
  void expect_work(int64_t now) {
    credit_ = 8;
    idle_since_ = now + 4 * kUsualLinger;
  }

  // Records how long a yield took.
  void note_yield(int64_t start, int64_t end) {
    is_alone_ = end - start < kLoneYield;
    // Stop lingering for a while, so that a process that hogs the core costs at most 5% of the
    // time.
    if (end - start >= kSlowYield)
      no_linger_until_ = end + 20 * std::min(end - start, 20 * kSlowYield);
  }

  // Returns whether the loop should linger now. If not, it should sleep.
  bool should_linger(int64_t now) const {
    return credit_ > 0 && now >= no_linger_until_ && now - idle_since_ < linger_;
  }

  // Returns whether no other process wanted the core at the last yield, so that a short spin delays
  // nobody.
  bool is_alone() const { return is_alone_; }

 private:
  static constexpr int64_t kRoundsToWait = 16;

  int64_t linger_ = kUsualLinger;
  int64_t idle_since_ = 0;
  int64_t no_linger_until_ = 0;
  int credit_ = 0;
  bool is_alone_ = false;
};

}  // namespace xseg

#pragma once

#include <algorithm>
#include <cstdint>

namespace xseg {

// Decides whether a loop that has run out of work lingers, yielding its core, or goes to sleep.
//
// A wake-up costs more than most requests do, so it pays to linger when more work is close behind.
// It does not pay when work is sparse, or when the core goes to a process that keeps it. Times are
// in nanoseconds.
class Idler {
 public:
  static constexpr int64_t kUsualLinger = 50'000;
  static constexpr int64_t kLongestLinger = 250'000;
  static constexpr int64_t kSlowYield = 1'000'000;
  static constexpr int64_t kLoneYield = 1'000;

  // A round that had work to do ran from `start` to `end`.
  void note_work(int64_t start, int64_t end) {
    const bool came_soon = start - idle_since_ <= linger_;
    credit_ = std::clamp(credit_ + (came_soon ? 1 : -4), -8, 8);
    idle_since_ = end;
    // The other peers on its core take about as long over a large batch as it does.
    linger_ = std::clamp(kRoundsToWait * (end - start), kUsualLinger, kLongestLinger);
  }

  // A reply is on its way, from a peer that may first have to wake. Were both to sleep between
  // requests, neither would ever see work come soon.
  void expect_work(int64_t now) {
    credit_ = 8;
    idle_since_ = now + 4 * kUsualLinger;
  }

  void note_yield(int64_t start, int64_t end) {
    is_alone_ = end - start < kLoneYield;
    // So a neighbour that hogs the core costs at most a twentieth of the time.
    if (end - start >= kSlowYield)
      no_linger_until_ = end + 20 * std::min(end - start, 20 * kSlowYield);
  }

  bool should_linger(int64_t now) const {
    return credit_ > 0 && now >= no_linger_until_ && now - idle_since_ < linger_;
  }

  // Whether nobody else wanted the core at the last yield, so that a short spin keeps nobody out.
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

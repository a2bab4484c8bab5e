#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>

namespace xseg {
inline int64_t knob(const char* n, int64_t d) { return getenv(n) ? atoll(getenv(n)) : d; }

// Decides whether a loop that has run out of work goes to sleep, or lingers: polls for work, and
// yields its core between polls.
//
// Lingering pays if it costs less CPU than the wake-up that it saves. So a loop lingers for no
// longer than that, and only while that has lately paid. Time that a yield gives to another process
// costs nothing. A loop that sleeps cannot tell what lingering would have cost, so it tries now and
// then. Times are in nanoseconds.
class Idler {
 public:
  // The CPU time of going to sleep and being woken, for both sides.
  static inline int64_t kWakeCost = knob("K_WAKE", 5'000);
  static inline int64_t kShare = knob("K_SHARE", 50);
  static constexpr int64_t kLongestLinger = 250'000;
  static constexpr int64_t kSlowYield = 1'000'000;
  static constexpr int64_t kLoneYield = 1'000;
  static constexpr unsigned kSleepsPerTry = 64;

  // Records a round that had work to do.
  void note_work(int64_t start, int64_t end) {
    const int64_t gain = limit_ - cost_until(start);
    credit_ = std::clamp(credit_ + (gain > 0 ? gain : -limit_), int64_t{0}, 4 * limit_);
    if (credit_ == 0 && ++sleeps_ % kSleepsPerTry == 0) credit_ = 1;
    // After a large batch, a wake-up would also hold up the next one.
    begin_wait(end, std::clamp((end - start) * kShare / 100, kWakeCost, kLongestLinger));
  }

  // Makes the loop linger for a reply from a peer that may first have to wake. If both slept
  // between requests, neither would ever see work arrive soon enough to start lingering.
  void expect_work(int64_t now) {
    credit_ = 1;
    begin_wait(now, kLongestLinger);
  }

  // Records how long a yield took.
  void note_yield(int64_t start, int64_t end) {
    is_alone_ = end - start < kLoneYield;
    if (!is_alone_) given_away_ += end - start - kLoneYield;
    // Stop lingering for a while, so that a process that hogs the core costs at most 5% of the
    // time.
    if (end - start >= kSlowYield)
      no_linger_until_ = end + 20 * std::min(end - start, 20 * kSlowYield);
  }

  // Returns whether the loop should linger now. If not, it should sleep.
  bool should_linger(int64_t now) const {
    return credit_ > 0 && now >= no_linger_until_ && cost_until(now) < limit_;
  }

  // Returns whether no other process wanted the core at the last yield, so that a short spin delays
  // nobody.
  bool is_alone() const { return is_alone_; }

 private:
  int64_t cost_until(int64_t now) const { return now - idle_since_ - given_away_; }
  void begin_wait(int64_t now, int64_t limit) {
    idle_since_ = now;
    given_away_ = 0;
    limit_ = limit;
  }

  int64_t idle_since_ = 0;
  int64_t given_away_ = 0;  // Since then, by yields.
  int64_t limit_ = kWakeCost;  // The most that this wait may cost.
  int64_t credit_ = 0;  // What lingering has saved lately.
  int64_t no_linger_until_ = 0;
  unsigned sleeps_ = 0;
  bool is_alone_ = false;
};

}  // namespace xseg

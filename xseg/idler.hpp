#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace xseg {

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
  static constexpr int64_t kWakeCost = 5'000;
  static constexpr int64_t kLongestLinger = 250'000;
  static constexpr int64_t kSlowYield = 1'000'000;
  static constexpr int64_t kLoneYield = 1'000;
  static constexpr unsigned kSleepsPerTry = 64;

  // Records a round that had work to do. `awaits_reply` says whether it left requests in flight.
  void note_work(int64_t start, int64_t end, bool awaits_reply) {
    auto& [credit, sleeps] = records_[awaits_reply_ ? 1 : 0];
    if (credit > 0) {
      credit = std::clamp(credit + gain_at(start), int64_t{0}, 4 * limit_);
    } else if (++sleeps % kSleepsPerTry == 0) {
      credit = 1;
    }
    // After a large batch, a wake-up would also hold up the next one.
    begin_wait(end, std::clamp((end - start) / 2, kWakeCost, kLongestLinger), awaits_reply);
  }

  // Makes the loop linger for a reply from a peer that may first have to wake. If both slept
  // between requests, neither would ever see work arrive soon enough to start lingering.
  void expect_work(int64_t now) {
    records_[1].credit = 1;
    begin_wait(now, kLongestLinger, true);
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
    return records_[awaits_reply_ ? 1 : 0].credit > 0 && now >= no_linger_until_ &&
           cost_until(now) < limit_;
  }

  // Returns whether no other process wanted the core at the last yield, so that a short spin delays
  // nobody.
  bool is_alone() const { return is_alone_; }

 private:
  struct Record {
    int64_t credit = 0;  // What lingering has saved lately.
    unsigned sleeps = 0;
  };

  // Returns what lingering has saved if work comes now. That is little if the work was there at
  // once, because an attempt to sleep would have found it too.
  int64_t gain_at(int64_t now) const {
    const int64_t cost = cost_until(now);
    if (cost >= limit_) return -limit_;
    return given_away_ == 0 && cost < 2 * kLoneYield ? limit_ / 16 : limit_ - cost;
  }
  int64_t cost_until(int64_t now) const { return now - idle_since_ - given_away_; }
  void begin_wait(int64_t now, int64_t limit, bool awaits_reply) {
    awaits_reply_ = awaits_reply;
    idle_since_ = now;
    given_away_ = 0;
    limit_ = limit;
  }

  int64_t idle_since_ = 0;
  int64_t given_away_ = 0;     // Since then, by yields.
  int64_t limit_ = kWakeCost;  // The most that this wait may cost.
  int64_t no_linger_until_ = 0;
  // A reply comes sooner than a new request, so each kind of wait has its own record.
  std::array<Record, 2> records_{};
  bool awaits_reply_ = false;
  bool is_alone_ = false;
};

}  // namespace xseg

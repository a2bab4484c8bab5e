#pragma once

#include <algorithm>
#include <chrono>

namespace xtypes {

// Exponential back-off: each delay is twice the last. It has no clock, so the caller does the
// waiting.
class Backoff {
 public:
  using Duration = std::chrono::milliseconds;

  // `first` is the first delay. Every later one is at least 10 ms, unless `longest` is less.
  explicit Backoff(Duration first = {}) : first_(first), next_(first) {}

  // Returns the delay before the next attempt, which is at most `longest`.
  Duration next(Duration longest) {
    const Duration pause = std::min(next_, longest);
    next_ = std::max(2 * pause, Duration(10));
    return pause;
  }
  // Starts again from the first delay. Call it after a success.
  void reset() { next_ = first_; }

 private:
  Duration first_;
  Duration next_;
};

}  // namespace xtypes

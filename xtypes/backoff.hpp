#pragma once

#include <algorithm>
#include <chrono>

namespace xtypes {

// Exponential back-off: each pause is twice the last. It has no clock.
class Backoff {
 public:
  using Duration = std::chrono::milliseconds;

  // If the first pause is zero, the second is 10 ms.
  explicit Backoff(Duration first = {}) : first_(first), next_(first) {}

  // The pause before the next attempt.
  Duration next(Duration longest) {
    const Duration pause = std::min(next_, longest);
    next_ = std::max(2 * pause, Duration(10));
    return pause;
  }
  // After a success.
  void reset() { next_ = first_; }

 private:
  Duration first_;
  Duration next_;
};

}  // namespace xtypes

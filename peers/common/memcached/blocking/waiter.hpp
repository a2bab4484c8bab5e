#pragma once

#include <chrono>
#include <string>
#include <vector>

namespace memcached::blocking {

// Does all the waiting of a blocking client, so that its owner can show progress and interrupt it.
// The calls throw xseg::Error to interrupt.
class Waiter {
 public:
  using Clock = std::chrono::steady_clock;

  // For places where nothing is half done.
  virtual void between_steps() = 0;
  // Waits a moment, or until a descriptor is readable. False once the timeout has passed, counted
  // from `since`.
  [[nodiscard]] virtual bool wait(Clock::time_point since, const std::vector<int>& readable) = 0;
  // Ends a message such as "it was silent for ": the timeout, and what to do about it.
  virtual std::string timeout_text() const = 0;

 protected:
  ~Waiter() = default;
};

}  // namespace memcached::blocking

#pragma once

#include <chrono>
#include <string>

namespace memcached::blocking {

// Does all the waiting of a blocking client, so that the client's owner can show progress and
// interrupt it. To interrupt, a method throws xseg::Error.
class Waiter {
 public:
  using Clock = std::chrono::steady_clock;

  // Called between operations, where an interruption leaves nothing half done.
  virtual void check_interrupt() = 0;
  // Waits briefly, or until `fd` is readable unless it is -1. Returns false once the timeout,
  // counted from `since`, has passed.
  [[nodiscard]] virtual bool wait(Clock::time_point since, int fd) = 0;
  // Completes a message such as "it was silent for ": the timeout, and how to change it.
  virtual std::string timeout_text() const = 0;

 protected:
  ~Waiter() = default;
};

}  // namespace memcached::blocking

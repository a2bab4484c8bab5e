#pragma once

#include <chrono>
#include <thread>

namespace xseg {

// Calls `attempt` every 5 ms until it returns true, and returns false if the time runs out first.
// Use it where the kernel offers nothing to wait on, such as the locks of a process just killed.
template <typename Attempt>
bool retry_for(std::chrono::microseconds timeout, Attempt attempt) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (!attempt()) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return true;
}

}  // namespace xseg

#pragma once

#include <chrono>
#include <thread>

namespace xseg {

// Tries until `attempt` returns true or the time is up. It is for what a killed process has yet to
// let go of, where the kernel offers nothing to wait on.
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

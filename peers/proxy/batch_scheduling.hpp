#pragma once

#include <sched.h>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace proxy {

// Puts a thread under SCHED_BATCH while it is busy. Otherwise each reply from a backend makes it
// preempt a frontend that shares its core, and both then work in small batches. A thread that is
// not busy keeps the usual policy, so that it does not wait behind other programs.
class BatchScheduling {
 public:
  void count(size_t requests) { requests_ += requests; }
  // Call it in each round, on the thread itself.
  void on_turn(int64_t now_ns) {
    if (now_ns - began_ns_ < kWindowNs) return;
    const int64_t window_ns = now_ns - std::exchange(began_ns_, now_ns);
    const int64_t gap_ns = window_ns / static_cast<int64_t>(std::exchange(requests_, 0) + 1);
    if (is_batching_ ? gap_ns < 2 * kBusyGapNs : gap_ns > kBusyGapNs) return;
    // A policy that an operator has chosen stays.
    if (::sched_getscheduler(0) != (is_batching_ ? SCHED_BATCH : SCHED_OTHER)) return;
    const sched_param none{};
    if (::sched_setscheduler(0, is_batching_ ? SCHED_OTHER : SCHED_BATCH, &none) == 0)
      is_batching_ = !is_batching_;
  }

 private:
  static constexpr int64_t kWindowNs = 20'000'000;
  static constexpr int64_t kBusyGapNs = 5'000;  // Between two requests, on average.

  size_t requests_ = 0;
  int64_t began_ns_ = 0;
  bool is_batching_ = false;
};

}  // namespace proxy

#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

#include "xseg/loop.hpp"

namespace scriptd {

// A thread that runs an event loop while the loop's own thread is busy with Lua.
//
// Lua cannot be interrupted inside a library function or a garbage collection, and handing every
// call to another thread would cost two wake-ups. So the loop's thread runs Lua itself, between
// `leave_loop` and `return_to_loop`. If that takes too long, the standby runs the loop meanwhile.
//
// Invariants:
//  1. One thread at a time uses the loop and the state of its peer.
//  2. `state_` is a time only while the loop's thread is away, and whichever thread replaces that
//     time has the loop.
//  3. Unless `state_` is kAsleep or kTakenOver, the timer is set or the standby is awake. So steps
//     in quick succession make no system call.
//  4. The standby holds `mutex_` from before it takes the loop until it has stopped running it.
class StandbyThread {
 public:
  static constexpr int64_t kLongestAbsenceNs = 2'000'000;

  // The new thread first calls `place_thread`. Throws xseg::Error.
  StandbyThread(xseg::Loop& loop, const std::function<void()>& place_thread);
  ~StandbyThread();

  // The loop's own thread calls this, in `on_turn`. Until `return_to_loop`, it must not touch
  // anything that the loop uses. Its absence counts from `since_ns`.
  void leave_loop(int64_t since_ns) {
    if (state_.exchange(since_ns, std::memory_order_release) == kAsleep)
      set_timer(kLongestAbsenceNs);
  }
  // Takes the loop back, waiting for the standby if need be. Returns true if the standby has run
  // it.
  bool return_to_loop() {
    if (state_.exchange(kPresent, std::memory_order_relaxed) != kTakenOver) return false;
    take_loop_back();
    return true;
  }

  // Whether the standby is running the loop. Only the thread that has the loop may ask.
  bool has_loop() const { return has_loop_; }

 private:
  static constexpr int64_t kAsleep = -1;
  static constexpr int64_t kPresent = -2;
  static constexpr int64_t kTakenOver = -3;
  static constexpr int64_t kStopping = -4;

  void set_timer(int64_t after_ns) const;
  // Runs the loop if its thread has been away too long. Returns false if the standby has to stop.
  bool on_timer();
  void take_loop_back();

  xseg::Loop& loop_;
  xseg::Fd timer_;
  std::atomic<int64_t> state_{kAsleep};  // Or the time at which the loop's thread left.
  std::atomic<bool> is_wanted_back_{false};
  bool has_loop_ = false;
  std::mutex mutex_;
  std::thread thread_;
};

}  // namespace scriptd

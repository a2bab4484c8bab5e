#pragma once

#include <coroutine>
#include <cstdint>
#include <functional>
#include <utility>

#include "xseg/os/fd.hpp"
#include "xtypes/intrusive_list.hpp"

namespace xseg {

// Calls a function on its loop's thread, once for each time that it is set. Destroying it cancels
// it.
class Timer : public xtypes::ListHook<Timer> {
 public:
  explicit Timer(std::function<void()> on_due = {}) : on_due_(std::move(on_due)) {}

 private:
  friend class Timers;

  std::function<void()> on_due_;
  int64_t due_ns_ = 0;
};

// The timers of one loop. Times are on the segment's clock. A timer wakes a sleeping loop within
// microseconds of its time, and costs no system call while the loop stays awake.
class Timers {
 public:
  // What a job awaits.
  class [[nodiscard]] Sleep {
   public:
    Sleep(Timers& timers, int64_t due_ns) : timers_(timers), due_ns_(due_ns) {}

    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> job) {
      timer_.on_due_ = job;
      timers_.fire_by(timer_, due_ns_);
    }
    void await_resume() const {}

   private:
    Timers& timers_;
    int64_t due_ns_;
    Timer timer_;
  };

  // Throws Error.
  Timers();

  // Sets a timer, unless it is already set for an earlier time. From the timer's own function, the
  // time must be after the start of the round.
  void fire_by(Timer& timer, int64_t due_ns);

  // Calls the timers that are due. Only the loop calls this and the methods below.
  void fire_due(int64_t now_ns) {
    while (!set_.empty() && set_.front().due_ns_ <= now_ns) fire_first();
  }
  // Makes `fd` readable when the first timer is due. `boot_time_ns` is the segment's.
  void arm(int64_t boot_time_ns);
  int fd() const { return fd_.get(); }
  void note_expiry() { armed_ns_ = INT64_MAX; }

 private:
  void fire_first();

  xtypes::IntrusiveList<Timer> set_;  // The earliest first.
  Fd fd_;
  int64_t armed_ns_ = INT64_MAX;
};

}  // namespace xseg

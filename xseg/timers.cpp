#include "xseg/timers.hpp"

#include <sys/timerfd.h>

#include <algorithm>

#include "xseg/os/error.hpp"

namespace xseg {

Timers::Timers() : fd_(checked(::timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC), "create a timer")) {}

// Most timers are set for later than all others, so the search starts at the end.
void Timers::fire_by(Timer& timer, int64_t due_ns) {
  if (timer.is_linked() && timer.due_ns_ <= due_ns) return;
  timer.unlink();
  timer.due_ns_ = due_ns;
  const auto is_earlier = [due_ns](const Timer& other) { return other.due_ns_ <= due_ns; };
  set_.insert(std::find_if(set_.rbegin(), set_.rend(), is_earlier).base(), timer);
}

void Timers::arm(int64_t boot_time_ns) {
  if (set_.empty() || set_.front().due_ns_ >= armed_ns_) return;
  armed_ns_ = set_.front().due_ns_;
  const int64_t time_ns = std::max<int64_t>(armed_ns_ - boot_time_ns, 1);
  const itimerspec once{{}, {time_ns / 1'000'000'000, time_ns % 1'000'000'000}};
  ::timerfd_settime(fd_.get(), TFD_TIMER_ABSTIME, &once, nullptr);
}

void Timers::fire_first() {
  const std::function<void()> on_due = set_.front().on_due_;  // The call may destroy the timer.
  set_.pop_front();
  on_due();
}

}  // namespace xseg

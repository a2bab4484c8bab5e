#pragma once

#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "xseg/loop.hpp"
#include "xseg/os/error.hpp"

namespace frontend {

// Wakes a loop once, within a second. It is set once for many sleeps, whereas `Loop::wake_by` makes
// the kernel set and cancel a short timeout for each, which shows in the cost of a request.
class Timer final : public xseg::Watcher {
 public:
  // Throws xseg::Error.
  explicit Timer(xseg::Loop& loop)
      : fd_(xseg::checked(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "create a timer")) {
    if (!loop.watch(fd_.get(), EPOLLIN, *this)) xseg::throw_errno("watch a timer");
  }

  bool is_running() const { return is_running_; }
  void start(int64_t delay_ns) {
    assert(delay_ns > 0);
    const itimerspec once{.it_interval = {}, .it_value = {.tv_sec = 0, .tv_nsec = delay_ns}};
    is_running_ = ::timerfd_settime(fd_.get(), 0, &once, nullptr) == 0;
  }
  void on_ready(uint32_t /*events*/) override { is_running_ = false; }

 private:
  xseg::Fd fd_;
  bool is_running_ = false;
};

}  // namespace frontend

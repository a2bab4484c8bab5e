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
      : loop_(loop),
        fd_(xseg::checked(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "create a timer")) {
    if (!loop.watch(fd_.get(), EPOLLIN, *this)) xseg::throw_errno("watch a timer");
  }

  bool is_running() const { return due_ns_ != INT64_MAX; }
  // The time is on the segment's clock, after the start of this round.
  void wake_by(int64_t time_ns) {
    assert(time_ns > loop_.now_ns());
    if (time_ns >= due_ns_) return;
    const itimerspec once{.it_interval = {},
                          .it_value = {.tv_sec = 0, .tv_nsec = time_ns - loop_.now_ns()}};
    if (::timerfd_settime(fd_.get(), 0, &once, nullptr) == 0) due_ns_ = time_ns;
  }
  void on_ready(uint32_t /*events*/) override { due_ns_ = INT64_MAX; }

 private:
  const xseg::Loop& loop_;
  xseg::Fd fd_;
  int64_t due_ns_ = INT64_MAX;
};

}  // namespace frontend

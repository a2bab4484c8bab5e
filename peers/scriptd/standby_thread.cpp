#include "peers/scriptd/standby_thread.hpp"

#include <sys/timerfd.h>

#include "xseg/os/error.hpp"

namespace scriptd {

StandbyThread::StandbyThread(xseg::Loop& loop, const std::function<void()>& place_thread)
    : loop_(loop),
      timer_(xseg::checked(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "create a timer")),
      thread_([this, place_thread] {
        place_thread();
        for (uint64_t expirations = 0;;) {
          if (::read(timer_.get(), &expirations, sizeof expirations) > 0 && !on_timer()) return;
        }
      }) {}

StandbyThread::~StandbyThread() {
  state_ = kStopping;
  set_timer(1);
  thread_.join();
}

void StandbyThread::set_timer(int64_t after_ns) const {
  const itimerspec time{.it_interval = {}, .it_value = {.tv_sec = 0, .tv_nsec = after_ns}};
  ::timerfd_settime(timer_.get(), 0, &time, nullptr);
}

bool StandbyThread::on_timer() {
  const std::lock_guard lock(mutex_);
  int64_t state = state_;
  while (state != kStopping && state != kAsleep) {
    if (state == kPresent) {
      if (state_.compare_exchange_strong(state, kAsleep)) break;
    } else if (const int64_t away_ns = loop_.binding().segment().now_ns() - state;
               away_ns < kLongestAbsenceNs) {
      set_timer(kLongestAbsenceNs - away_ns);
      break;
    } else if (state_.compare_exchange_strong(state, kTakenOver)) {
      has_loop_ = true;
      loop_.wake();  // The round that was interrupted may have left work.
      loop_.run_until([this] { return is_wanted_back_.load(); });
      has_loop_ = false;
      break;
    }
  }
  return state != kStopping;
}

void StandbyThread::take_loop_back() {
  is_wanted_back_ = true;
  loop_.wake();
  const std::lock_guard lock(mutex_);
  is_wanted_back_ = false;
  state_ = kAsleep;
  loop_.begin();
  loop_.wake();  // The standby's last round may have asked for another.
}

}  // namespace scriptd

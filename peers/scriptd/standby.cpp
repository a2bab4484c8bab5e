#include "peers/scriptd/standby.hpp"

#include <sys/timerfd.h>

#include "xseg/os/error.hpp"

namespace scriptd {

Standby::Standby(xseg::Loop& loop, const std::function<void()>& place_thread)
    : loop_(loop),
      timer_(xseg::checked(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "create a timer")),
      thread_([this, place_thread] {
        place_thread();
        for (uint64_t expirations = 0;;) {
          if (::read(timer_.get(), &expirations, sizeof expirations) > 0 && !on_timer()) return;
        }
      }) {}

Standby::~Standby() {
  state_ = kStopping;
  set_timer(1);
  thread_.join();
}

void Standby::set_timer(int64_t after_ns) const {
  const itimerspec time{.it_interval = {}, .it_value = {.tv_sec = 0, .tv_nsec = after_ns}};
  ::timerfd_settime(timer_.get(), 0, &time, nullptr);
}

bool Standby::on_timer() {
  int64_t state = state_;
  while (state != kStopping && state != kAsleep) {
    if (state == kPresent) {
      if (state_.compare_exchange_strong(state, kAsleep)) break;
    } else if (const int64_t away_ns = loop_.binding().segment().now_ns() - state;
               away_ns < kLongestAbsenceNs) {
      set_timer(kLongestAbsenceNs - away_ns);
      break;
    } else if (state_.compare_exchange_strong(state, kTakenOver)) {
      run_loop();
      break;
    }
  }
  return state != kStopping;
}

void Standby::run_loop() {
  has_loop_ = true;
  loop_.wake();  // The turn that was interrupted may have left work.
  loop_.run_until([this] { return is_wanted_back_.load(); });
  has_loop_ = false;
  const std::lock_guard lock(mutex_);
  has_given_back_ = true;
  gave_back_.notify_one();
}

void Standby::take_loop_back() {
  is_wanted_back_ = true;
  loop_.wake();
  std::unique_lock lock(mutex_);
  gave_back_.wait(lock, [this] { return std::exchange(has_given_back_, false); });
  is_wanted_back_ = false;
  state_ = kAsleep;
  loop_.begin();
  loop_.wake();  // The standby's last turn may have asked for another.
}

}  // namespace scriptd

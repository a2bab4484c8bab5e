#pragma once

#include <chrono>
#include <csignal>
#include <utility>

namespace skerry {

// Takes the signals that matter out of the way, to be waited for. Make it before any child.
class Signals {
 public:
  Signals() {
    sigemptyset(&set_);
    for (const int number : {SIGINT, SIGTERM, SIGUSR1, SIGHUP, SIGCHLD}) sigaddset(&set_, number);
    ::sigprocmask(SIG_BLOCK, &set_, nullptr);
    std::signal(SIGCHLD, SIG_DFL);  // If it came ignored, no child could be waited for.
    std::signal(SIGPIPE, SIG_IGN);
  }

  // Returns at one of the signals, or when the time is up.
  void wait(std::chrono::milliseconds time) {
    const timespec timeout{time.count() / 1000, time.count() % 1000 * 1'000'000};
    const int number = ::sigtimedwait(&set_, nullptr, &timeout);
    stop_asked_ |= number == SIGINT || number == SIGTERM || number == SIGUSR1;
    reload_asked_ |= number == SIGHUP;
  }
  bool stop_asked() const { return stop_asked_; }

  bool take_reload() { return std::exchange(reload_asked_, false); }

 private:
  sigset_t set_{};
  bool stop_asked_ = false;
  bool reload_asked_ = false;
};

}  // namespace skerry

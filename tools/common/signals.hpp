#pragma once

#include <poll.h>
#include <sys/signalfd.h>

#include <chrono>
#include <csignal>
#include <utility>
#include <vector>

#include "xseg/os/error.hpp"
#include "xseg/os/fd.hpp"

namespace skerry {

// Blocks the signals for a stop, a reload and a child's exit, and receives them through a signalfd.
// Construct it before starting any child process.
class Signals {
 public:
  Signals() {
    sigset_t set;
    sigemptyset(&set);
    for (const int number : {SIGINT, SIGTERM, SIGUSR1, SIGHUP, SIGCHLD}) sigaddset(&set, number);
    ::sigprocmask(SIG_BLOCK, &set, nullptr);
    std::signal(SIGCHLD, SIG_DFL);  // An inherited SIG_IGN would make waitpid fail.
    std::signal(SIGPIPE, SIG_IGN);
    fd_ =
        xseg::Fd(xseg::checked(::signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC), "watch signals"));
  }

  // Waits until a signal arrives, one of the descriptors is readable, or `time` has passed.
  void wait(std::chrono::milliseconds time, const std::vector<int>& readable = {}) {
    std::vector<pollfd> watched{{fd_.get(), POLLIN, 0}};
    for (const int fd : readable) watched.push_back({fd, POLLIN, 0});
    ::poll(watched.data(), watched.size(), static_cast<int>(time.count()));
    for (signalfd_siginfo info{}; ::read(fd_.get(), &info, sizeof info) > 0;) {
      const auto number = static_cast<int>(info.ssi_signo);
      stop_asked_ |= number == SIGINT || number == SIGTERM || number == SIGUSR1;
      reload_asked_ |= number == SIGHUP;
    }
  }

  // Whether `wait` has ever received SIGINT, SIGTERM or SIGUSR1.
  bool stop_asked() const { return stop_asked_; }
  // Whether `wait` has received SIGHUP since the last call.
  bool take_reload_request() { return std::exchange(reload_asked_, false); }

 private:
  xseg::Fd fd_;
  bool stop_asked_ = false;
  bool reload_asked_ = false;
};

}  // namespace skerry

#pragma once

#include "peers/common/memcached/blocking/waiter.hpp"
#include "tools/common/signals.hpp"
#include "tools/transfer/flags.hpp"
#include "tools/transfer/progress.hpp"

namespace skerry::transfer {

// A command's Waiter. It shows progress and checks for signals while a server is slow, and throws
// xseg::Error when a signal asks the command to stop.
class SignalWaiter final : public memcached::blocking::Waiter {
 public:
  SignalWaiter(Progress& progress, std::chrono::microseconds timeout)
      : progress_(progress), timeout_(timeout) {}

  void check_interrupt() override {
    progress_.show();
    signals_.wait(std::chrono::milliseconds(0), {});
    if (signals_.stop_asked()) throw xseg::Error("interrupted");
  }

  // After a signal, the server gets a second to finish the current operation.
  bool wait(Clock::time_point since, int fd) override {
    if (Clock::now() - since >= timeout_) return false;
    if (Clock::now() - since >= std::chrono::seconds(1)) check_interrupt();
    progress_.show();
    signals_.wait(std::chrono::milliseconds(100), {fd});
    return true;
  }

  // Waits briefly for the other end of a pipe, before any item has passed.
  void await_other_end() {
    progress_.enter(Progress::Phase::kAwaitingFile);
    signals_.wait(std::chrono::milliseconds(100));
    check_interrupt();
  }

  // Waits until a file is ready for poll's `events`. A pipe may be slow for any length of time.
  void await_file(int fd, int16_t events) {
    pollfd file{fd, events, 0};
    do {
      check_interrupt();
    } while (::poll(&file, 1, 100) != 1);
  }

  std::string timeout_text() const override { return timeout_advice(timeout_); }

 private:
  Progress& progress_;
  std::chrono::microseconds timeout_;
  Signals signals_;
};

}  // namespace skerry::transfer

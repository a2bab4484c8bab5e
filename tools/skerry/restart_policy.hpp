#pragma once

#include <chrono>

#include "xtypes/backoff.hpp"

namespace skerry {

// Decides, from how a peer's processes have ended, how long to wait before the next restart and
// whether the peer's data is the likely cause. It reads no clock.
//
// A crash may well recur, so crashes count against the data and back off for longer. A kill from
// outside says nothing about the data, however often it happens.
class RestartPolicy {
 public:
  using Duration = std::chrono::milliseconds;

  static constexpr unsigned kCrashLimit = 5;

  // Records the end of a process that ran for `uptime`. Returns the delay before the restart.
  Duration on_exit(Duration uptime, bool has_crashed) {
    using namespace std::chrono_literals;
    if (uptime > 60s) crashes_ = 0;
    if (has_crashed) ++crashes_;
    if (uptime > (has_crashed ? 10s : 1s)) backoff_.reset();
    return backoff_.next(has_crashed ? 5s : 200ms);
  }

  // Whether the peer has crashed so often that it should start without its data.
  bool suspects_data() const { return crashes_ >= kCrashLimit; }
  // Call this once the peer has started without its data.
  void forget_crashes() { crashes_ = 0; }

 private:
  xtypes::Backoff backoff_;
  unsigned crashes_ = 0;  // Since the last process that ran for over a minute.
};

}  // namespace skerry

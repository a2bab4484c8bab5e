#pragma once

#include "tools/skerry/import/progress.hpp"
#include "tools/skerry/signals.hpp"

namespace skerry::importer {

// All waiting, so that progress is shown and a signal is heard whatever the servers do. The calls
// throw xseg::Error at a signal to stop.
class Patience {
 public:
  Patience(Progress& progress, std::chrono::microseconds timeout)
      : progress_(progress), timeout_(timeout) {}

  // For places where nothing is half done.
  void between_steps() {
    wait_for(std::chrono::milliseconds(0), {});
    if (signals_.stop_asked()) throw xseg::Error("interrupted");
  }

  // Waits a moment, or until a descriptor is readable. False once the timeout has passed, counted
  // from `since`. After a signal, a server has a second to finish what is half done.
  [[nodiscard]] bool wait(Clock::time_point since, const std::vector<int>& readable = {}) {
    if (Clock::now() - since >= timeout_) return false;
    if (Clock::now() - since >= std::chrono::seconds(1)) between_steps();
    wait_for(std::chrono::milliseconds(100), readable);
    return true;
  }

  double timeout_seconds() const { return std::chrono::duration<double>(timeout_).count(); }

 private:
  void wait_for(std::chrono::milliseconds time, const std::vector<int>& readable) {
    progress_.show();
    signals_.wait(time, readable);
  }

  Progress& progress_;
  std::chrono::microseconds timeout_;
  Signals signals_;
};

}  // namespace skerry::importer

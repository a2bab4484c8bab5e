#pragma once

#include <chrono>
#include <memory>

#include "tools/skerry/plan.hpp"
#include "xseg/segment.hpp"

namespace skerry {

using Clock = std::chrono::steady_clock;

// One attempt to replace a peer's process with a new one. The constructor runs the new program with
// --check. The caller then polls `is_checked`, calls `take_over`, and polls `is_serving`. No method
// blocks, and each throws xseg::Error, with the reason, if the attempt has failed.
class Upgrade {
 public:
  // With `reloads`, a successor that has the flag --reloading gets it.
  Upgrade(PeerPlan new_plan, const xseg::Segment& segment, bool reloads = false);

  // Whether the new program has accepted its settings.
  bool is_checked();
  // Starts the successor. If this kind of peer cannot take over a live port, `old` is stopped
  // first. `old` may be null, and otherwise has to outlive the attempt.
  void take_over(Child* old);
  bool is_taking_over() const { return successor != nullptr || stopping_ != nullptr; }
  // Whether the successor serves the port.
  bool is_serving();

  // The caller takes both once the successor serves.
  PeerPlan plan;
  std::unique_ptr<Child> successor;

 private:
  const xseg::Segment& segment_;
  bool reloads_;
  CapturedOutput check_errors_;
  Child check_;
  Child* stopping_ = nullptr;   // The old process, while the successor waits for it to end.
  Clock::time_point deadline_;  // Of the current step.
};

}  // namespace skerry

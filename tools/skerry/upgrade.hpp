#pragma once

#include <chrono>
#include <memory>

#include "tools/skerry/plan.hpp"
#include "xseg/segment.hpp"

namespace skerry {

using Clock = std::chrono::steady_clock;

// One attempt to have a peer's port taken over by a new process, with this plan. No call waits.
// They throw xseg::Error, with the reason, when the attempt has failed.
class Upgrade {
 public:
  Upgrade(PeerPlan plan, const xseg::Segment& segment);

  // Whether the program has accepted its settings.
  bool is_checked();
  // Starts it, or first stops the old peer, if there is one. That has to outlive the attempt.
  void take_over(Child* old);
  bool is_taking_over() const { return successor_ != nullptr || stopping_ != nullptr; }
  bool is_serving();

  // Once it serves.
  PeerPlan take_plan() { return std::move(plan_); }
  std::unique_ptr<Child> take_successor() { return std::move(successor_); }

 private:
  PeerPlan plan_;
  const xseg::Segment& segment_;
  CapturedOutput complaints_;
  Child check_;
  Child* stopping_ = nullptr;
  std::unique_ptr<Child> successor_;
  Clock::time_point deadline_;
};

}  // namespace skerry

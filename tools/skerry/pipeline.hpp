#pragma once

#include <deque>

#include "tools/skerry/plan.hpp"
#include "tools/skerry/signals.hpp"
#include "xseg/segment.hpp"

namespace skerry {

// A segment with its peers. When it ends they are gone, and so is the segment.
class Pipeline {
 public:
  // Returns once every peer serves, or a stop is asked for. Throws xseg::Error.
  Pipeline(const Plan& plan, Signals& signals);

  // Says which peer has ended and how, if any has.
  std::optional<std::string> casualty();
  void signal(int number) const {
    for (const Child& child : children_) child.signal(number);
  }
  // Stops the peers from upstream to downstream. False if one did not stop cleanly.
  bool stop();

 private:
  bool serves(const std::string& port) const;

  const Plan& plan_;
  Signals& signals_;
  xseg::Segment segment_;
  std::deque<Child> children_;  // In the plan's order.
};

}  // namespace skerry

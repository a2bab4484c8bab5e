#pragma once

#include "peers/frontend/handover/format.hpp"
#include "xseg/segment.hpp"

namespace frontend::handover {

// What a run gets from its predecessor before it takes the port. Asking changes nothing there.
struct Inheritance {
  std::vector<xseg::Fd> listeners;
  Changes changes;
};

// Empty if no live run has the port. Nothing if one does, but gives no answer in this version
// within a few seconds. It blocks, so it is not for a loop.
std::optional<Inheritance> ask_predecessor(const xseg::Segment& segment, const std::string& port);

}  // namespace frontend::handover

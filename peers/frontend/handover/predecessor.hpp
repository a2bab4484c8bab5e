#pragma once

#include "peers/frontend/handover/format.hpp"
#include "xseg/segment.hpp"

namespace frontend::handover {

// What a new frontend gets from the one that it replaces, before it takes the port.
struct PredecessorState {
  std::vector<xseg::Fd> listeners;
  RuntimeSettings::Changes changes;
};

// Asks the frontend that has `port` for its state, which changes nothing in that frontend. The
// state is empty if no live run has the port. The result is std::nullopt if a run has it, but does
// not answer in this version within a few seconds. This blocks, so do not call it from an event
// loop.
std::optional<PredecessorState> ask_predecessor(const xseg::Segment& segment,
                                                const std::string& port);

}  // namespace frontend::handover

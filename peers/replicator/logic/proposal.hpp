#pragma once

#include <functional>

#include "peers/replicator/logic/node_state.hpp"

namespace replicator {

// A change of the list that a node wants to commit, and what the node must do first.
struct Proposal {
  bool must_drain() const { return pause != Pause::kNone && drains; }

  std::function<void(ring::List&)> change{};  // Edits a draft of the list.
  // The node drains these cells before the commit, and does not serve them until the outcome is
  // known.
  Pause pause = Pause::kNone;
  bool drains = true;
};

}  // namespace replicator

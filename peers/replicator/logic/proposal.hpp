#pragma once

#include <functional>

#include "peers/common/ring/list.hpp"

namespace replicator {

// A change of the list that a node wants to commit, and what the node must do first.
struct Proposal {
  // Which replication streams must have sent everything before the commit.
  enum class Drain : uint8_t { kNothing, kBackup, kEveryStream };

  std::function<void(ring::List&)> change;  // Edits a draft of the list.
  uint8_t paused_roles = 0;                 // The Role bits to pause until the outcome is known.
  Drain drain = Drain::kNothing;
};

}  // namespace replicator

#pragma once

#include <functional>

#include "peers/common/ring/list.hpp"

namespace replicator {

// A change of the list that a node wants, and what has to hold before it may be proposed.
struct Wish {
  enum class Drain : uint8_t { kNothing, kBackup, kEveryStream };

  // Changes a draft of the list.
  std::function<void(ring::List&)> change;
  uint8_t holds = 0;
  Drain drain = Drain::kNothing;
};

}  // namespace replicator

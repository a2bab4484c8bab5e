#pragma once

#include "peers/common/ring/list.hpp"

namespace ring {

// One member's part of the ring, for reports.
struct Share {
  size_t cells = 0;     // That it is master of.
  double mastered = 0;  // These two are parts of the ring, from 0 to 1.
  double held = 0;
  std::optional<Range> range{};    // All that it is master of, if that is one range.
  std::optional<size_t> backup{};  // The first backup of all those cells, if they have the same.
};

// Returns a Share for each member.
std::vector<Share> shares_of(const List& list);

}  // namespace ring

#pragma once

#include "peers/common/ring/list.hpp"

namespace ring {

// The first way in which a list from outside breaks List's invariants or limits, in words.
std::optional<std::string> flaw_in(const List& list);

}  // namespace ring

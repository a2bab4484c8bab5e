#pragma once

#include "peers/common/ring/list.hpp"

namespace ring {

// Checks a list against the invariants and limits of List. Returns a description of the first
// violation, or nothing if the list is valid.
std::optional<std::string> validation_error(const List& list);

}  // namespace ring

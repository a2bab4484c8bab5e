#pragma once

// Where a segment's clients have to log in, no other peer of it gives keys or values to strangers.
// The peers learn of each other by two traits, xseg::kNeedsLogin and xseg::kConflictsWithLogin.
// Each looks after it has published its own, so of two that start together at least one sees the
// other.

#include <optional>
#include <string>

#include "xseg/segment.hpp"

namespace security {

// A port whose clients have to log in. It counts while its peer is dead too, as during a restart.
std::optional<std::string> port_that_needs_login(const xseg::Segment& segment);

// A port whose live peer links with anyone.
std::optional<std::string> port_with_open_links(const xseg::Segment& segment);

}  // namespace security

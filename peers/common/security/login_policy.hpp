#pragma once

// If a segment's clients have to log in, no other peer in that segment may give out keys or values
// without authentication. Peers detect a conflict through two traits, xseg::kNeedsLogin and
// xseg::kConflictsWithLogin. Each peer publishes its own trait before it looks for the other, so if
// two peers start together, at least one sees the conflict.

#include <optional>
#include <string>

#include "xseg/segment.hpp"

namespace security {

// The name of a port whose clients have to log in, if there is one. Such a port counts even while
// its peer is dead, as during a restart.
std::optional<std::string> port_that_needs_login(const xseg::Segment& segment);

// The name of a port whose live peer accepts links without authentication, if there is one.
std::optional<std::string> port_with_open_links(const xseg::Segment& segment);

}  // namespace security

#pragma once

// The log of a segment's latest route changes. Any process may read it, without a lock. It leaves
// out ports that come and go with no route through them.

#include <string>
#include <vector>

#include "xseg/layout/route_table.hpp"

namespace xseg {

std::string_view name_of(RouteChange::Kind kind);
// Describes a change, such as "tap was plugged in before cached".
std::string text_of(const RouteChange& change);

using ChangeCounts = std::array<uint64_t, RouteChange::kKinds>;
// Returns how many changes of each kind the segment has had.
ChangeCounts count_changes(const RouteTable& table);

// Returns the changes whose numbers are above `seen`, oldest first. If there are more than `most`,
// or than limits::kRouteChanges - 1, it returns only the latest.
std::vector<RouteChange> changes_since(const RouteTable& table, uint64_t seen,
                                       uint64_t most = UINT64_MAX);

}  // namespace xseg

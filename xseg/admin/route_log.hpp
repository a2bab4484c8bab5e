#pragma once

// The latest changes of a segment's routes. Anyone may read them, without a lock. Ports that come
// and go with no route through them are not among them.

#include <string>
#include <vector>

#include "xseg/layout/route_table.hpp"

namespace xseg {

std::string_view name_of(RouteChange::Kind kind);
// Such as "tap was plugged in before cached".
std::string text_of(const RouteChange& change);

using ChangeCounts = std::array<uint64_t, RouteChange::kKinds>;
ChangeCounts count_changes(const RouteTable& table);

// Those whose numbers are above `seen`, the oldest first. There are at most `most`, and always
// fewer than limits::kRouteChanges: the latest.
std::vector<RouteChange> changes_since(const RouteTable& table, uint64_t seen,
                                       uint64_t most = UINT64_MAX);

}  // namespace xseg

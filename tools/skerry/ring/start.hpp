#pragma once

// What `skerry` makes sure of as it starts a node of a ring. Both throw xseg::Error.

#include "tools/skerry/plan.hpp"

namespace skerry::ring_tool {

// Before its peers start: the store can be read, any members that run will link with this node, and
// no other node runs at its address.
void check_ring(const RingPlan& plan);
// Before it takes clients: the node has a list.
void await_list(const std::string& segment, const std::string& port);

}  // namespace skerry::ring_tool

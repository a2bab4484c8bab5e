#pragma once

#include "xseg/layout/control.hpp"

namespace xseg {

// Where a port sends what it does not answer, or kNone. Any thread may ask, without a lock.
PortId next_of(const RouteTable& routes, PortId port);

// Commits a route for a port that has no requests in flight. The caller holds the administration
// lock. Throws if the route would close a cycle.
void set_next(RouteTable& routes, PortId port, PortId next);

}  // namespace xseg

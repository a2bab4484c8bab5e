#pragma once

// What makes a set of routes valid, and what follows from changing one set into another.

#include "xseg/routes.hpp"

namespace xseg {

// Throws Error, with the reason, unless requests from `port` can be served along these routes.
void check_route(const Control& control, const Routes& routes, PortId port);

// Marks, in `after`, the ports that have to drain or be clean before it commits, and the ports that
// it bypasses.
void mark_affected_ports(const Control& control, const Routes& before, Routes& after);

// Call this before removing the route of an originator that has ended. It records the originator at
// the ports downstream, for `note_arrival`.
void note_departure(Control& control, const Routes& routes, PortId originator);
// Call this when an originator gets its first route. It marks the ports that hold state and that
// the new route bypasses, or returns to. Throws Error if a bypassed port has dirty data.
void note_arrival(const Control& control, Routes& routes, PortId originator);

// Throws Error unless a run with this profile can take the port over.
void check_successor(const PortRecord& port, const Profile& successor);

}  // namespace xseg

#pragma once

// What makes a set of routes valid, and what follows from changing one set into another.

#include "xseg/routes.hpp"

namespace xseg {

// Throws Error, with the reason, unless requests from `port` can be served along these routes.
void check_route(const Control& control, const Routes& routes, PortId port);

// Marks the ports that have to drain or be clean before `after` commits, and those that it
// bypasses.
void mark_affected_ports(const Control& control, const Routes& before, Routes& after);

// An originator that ends loses its route. These two let the stores tell whether the next of its
// name comes back to them, or goes around them.
void note_departure(Control& control, const Routes& routes, PortId originator);
void note_arrival(const Control& control, Routes& routes, PortId originator);

// Throws Error unless a run with this profile can stand in for the one that has the port.
void check_successor(const PortRecord& port, const Profile& successor);

}  // namespace xseg

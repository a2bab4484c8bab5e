#pragma once

// What makes a set of routes valid, and what follows from changing one set into another.

#include "xseg/routes.hpp"

namespace xseg {

// Throws Error, with the reason, unless requests from `port` can be served along these routes.
void check_route(const Control& control, const Routes& routes, PortId port);

// Marks the ports that have to drain before `after` commits, and those that it bypasses.
void note_consequences(const Control& control, const Routes& before, Routes& after);

}  // namespace xseg

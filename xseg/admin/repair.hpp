#pragma once

#include "xseg/transport/transport.hpp"

namespace xseg {

// Cleans up after the runs that are marked dead. It routes around the ports that will not be
// restarted and hold no state. It frees the dead runs' lane groups, pools and ports once no live
// thread uses them. It does not recover their requests: see transport/outbound_lanes.hpp.
//
// Any process may call it, at any time and any number of times. Returns how many runs it freed.
size_t repair(const TableLock& lock, const Transport& transport);

// Returns whether `repair` may have work to do. It takes no lock.
bool has_dead_runs(Control& control);

}  // namespace xseg

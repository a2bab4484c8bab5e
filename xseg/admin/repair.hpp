#pragma once

#include "xseg/transport/transport.hpp"

namespace xseg {

// Clears up after the runs that are marked dead: it closes routes over those that nobody waits for,
// and frees their links, pools and ports once the live have let go of them. The requests that they
// held are not its business; see outbound_lanes.hpp.
//
// Anyone may do it, at any time and any number of times. Returns how many runs it freed.
size_t repair(const TableLock& lock, const Transport& transport);

// Whether `repair` may have something to do. It takes no lock.
bool has_dead_runs(Control& control);

}  // namespace xseg

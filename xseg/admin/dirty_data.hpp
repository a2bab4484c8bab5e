#pragma once

// Dirty data is what a port has acknowledged and its store does not have yet.

#include <chrono>

#include "xseg/segment.hpp"

namespace xseg {

// How long a stopping peer waits for a store that accepts no dirty data.
constexpr std::chrono::seconds kStopTimeout{30};

// Returns why a port's run cannot do its work, or kOk.
Status fault_of(Control& control, PortId port);

// Tells a port to write out its dirty data and to take on no more, and returns once it has none.
// The order is a short lease, so it lapses soon after this returns or the caller dies. Throws Error
// if the port is dead, if its store keeps failing, or if it writes nothing out for `timeout`.
void await_clean(const Segment& segment, PortId port, std::chrono::microseconds timeout);

}  // namespace xseg

#pragma once

// Dirty data: what a port has acknowledged, and its store does not have yet.

#include <chrono>

#include "xseg/segment.hpp"

namespace xseg {

// How long a stop waits for a store that takes nothing.
constexpr std::chrono::seconds kStopTimeout{30};

// Why a port's run cannot do its work, or kOk.
Status fault_of(Control& control, PortId port);

// Has a port write out its dirty data and take on no more, and returns once it has none. The demand
// lapses a moment later, or as soon after the caller dies. It throws Error if the port is dead, if
// its store keeps failing, or if it writes nothing out for as long as `timeout`.
void await_clean(const Segment& segment, PortId port, std::chrono::microseconds timeout);

}  // namespace xseg

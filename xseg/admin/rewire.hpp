#pragma once

// Changing the routes of a live segment, with no request lost, doubled or reordered.
//
// Each call proposes a change, and returns once it has committed. It waits its turn behind another
// proposal. It throws Error, with the routes as they were, if the change makes no sense, or if the
// ports upstream cannot drain within `timeout`. If the caller dies or stands still, the peers
// conclude the proposal themselves. A port that a change goes around first writes out its dirty
// data, while traffic goes on, and for as long as it makes progress.

#include <chrono>

#include "xseg/segment.hpp"

namespace xseg {

constexpr std::chrono::seconds kDefaultDrainTimeout{5};

// Splices `port` in between `after` and that one's next port.
void plug(const Segment& segment, const std::string& port, const std::string& after,
          std::chrono::microseconds timeout);
// Splices `port` into every route that leads straight to `before`.
void plug_before(const Segment& segment, const std::string& port, const std::string& before,
                 std::chrono::microseconds timeout);
// Routes around `port`, whose peer goes on running.
void unplug(const Segment& segment, const std::string& port, std::chrono::microseconds timeout);
void set_next(const Segment& segment, const std::string& port, const std::string& next,
              std::chrono::microseconds timeout);

}  // namespace xseg

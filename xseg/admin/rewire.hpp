#pragma once

// Changes the routes of a live segment, with no request lost, duplicated or reordered.
//
// Each function waits for any other proposal, proposes its change, and returns once that has
// committed. It throws Error, and leaves the routes as they were, if the change is invalid or the
// upstream ports cannot drain within `timeout`. If the caller dies or is stopped, the peers
// conclude the proposal themselves. A port that the change bypasses first writes out its dirty
// data. Traffic goes on meanwhile, and there is no time limit as long as the port makes progress.

#include <chrono>

#include "xseg/segment.hpp"

namespace xseg {

constexpr std::chrono::seconds kDefaultDrainTimeout{5};

// Inserts `port` between `after` and the next port of `after`.
void plug(const Segment& segment, const std::string& port, const std::string& after,
          std::chrono::microseconds timeout);
// Inserts `port` into every route that leads straight to `before`.
void plug_before(const Segment& segment, const std::string& port, const std::string& before,
                 std::chrono::microseconds timeout);
// Routes around `port`, whose peer goes on running.
void unplug(const Segment& segment, const std::string& port, std::chrono::microseconds timeout);
// Routes the requests of `port` to `next`.
void set_next(const Segment& segment, const std::string& port, const std::string& next,
              std::chrono::microseconds timeout);

}  // namespace xseg

#pragma once

#include "tools/skerry/plan.hpp"
#include "xseg/segment.hpp"

namespace skerry {

// Creates the segment and its item file. A warm start reuses the item file that an earlier server
// left, or copies its items if -m has changed too much for that. The control and transport files
// are always new.
//
// Throws xseg::Error. If the cause is that the old items cannot be used, no file has been changed.
xseg::Segment make_segment(const Plan& plan);

}  // namespace skerry

#pragma once

#include "tools/skerry/plan.hpp"
#include "xseg/segment.hpp"

namespace skerry {

// Makes the segment, with the file of items that the plan calls for: a new one, or for a warm start
// the one that an earlier server left. Everything else in a segment is always made afresh.
//
// Throws xseg::Error. If the reason is that the old items cannot be used, nothing was changed.
xseg::Segment make_segment(const Plan& plan);

}  // namespace skerry

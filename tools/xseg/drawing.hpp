#pragma once

#include <span>
#include <string>

#include "xseg/admin/report.hpp"

namespace xseg_tool {

// The routes between these ports, with a remark on each port that is not simply at work:
//
//     frontend -> tap1 -+-> cached (stalled!)
//     client-7 ---------+
//     tap2 (unplugged)
std::string draw_pipeline(std::span<const xseg::PortReport> ports);

}  // namespace xseg_tool

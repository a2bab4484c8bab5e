#pragma once

#include <span>
#include <string>

#include "xseg/admin/report.hpp"

namespace xseg_tool {

// Draws the routes between these ports as text, with a note on each port in an unusual state:
//
//     frontend -> tap1 -+-> cached (stalled!)
//     client-7 ---------+
//     tap2 (unplugged)
std::string draw_pipeline(std::span<const xseg::PortReport> ports);

}  // namespace xseg_tool

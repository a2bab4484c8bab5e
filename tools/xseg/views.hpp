#pragma once

// What `xseg list` and `xseg report` print, as text or as JSON.

#include <string>

namespace xseg_tool {

std::string list_segments(bool as_json);
std::string report_segment(const std::string& name, bool as_json);

}  // namespace xseg_tool

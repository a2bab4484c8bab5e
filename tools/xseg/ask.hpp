#pragma once

#include <chrono>
#include <string>

#include "tools/xseg/json.hpp"
#include "xseg/segment.hpp"

namespace xseg_tool {

// Sends a control request to a port, as a temporary client, and returns the answer. A peer forwards
// a topic that it does not know. Throws xseg::Error if the port is not serving, if the request
// fails, or if no answer comes within `timeout`.
Json ask_port(const xseg::Segment& segment, const std::string& port, std::string_view topic,
              std::chrono::microseconds timeout, uint16_t link = 0);

}  // namespace xseg_tool

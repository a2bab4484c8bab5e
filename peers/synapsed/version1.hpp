#pragma once

// Encodes and decodes the requests of link version 1. Bridges still speak it so that a ring can be
// upgraded one node at a time, which is the only way to keep its items. Frames and replies are the
// same as in version 2.

#include <optional>
#include <string>
#include <string_view>

#include "peers/synapsed/messages.hpp"

namespace synapsed::version1 {

// Encodes a request's message without its value. Returns nothing if version 1 cannot express it.
std::optional<std::string> start_of(const LinkRequest& request);

// Decodes a whole message. The result has views into it.
LinkRequest request_in(std::string_view message);

}  // namespace synapsed::version1

#pragma once

// The requests of version 1 of a link. It is spoken so that a ring can be upgraded a node at a
// time, which is the only way for its items to survive. Its frames and replies are those of
// version 2.

#include <optional>
#include <string>
#include <string_view>

#include "peers/synapsed/messages.hpp"

namespace synapsed::version1 {

// The request's message up to its value, or nothing if version 1 cannot express it.
std::optional<std::string> start_of(const LinkRequest& request);

// Takes a whole message, and returns views of it.
LinkRequest request_in(std::string_view message);

}  // namespace synapsed::version1

#pragma once

#include <string>

#include "peers/common/memcached/codec.hpp"

namespace frontend {

// Where a conversation stands between two commands, with nothing under way. With the socket, it is
// all that another process needs to go on.
struct Bookmark {
  bool operator==(const Bookmark&) const = default;

  memcached::Standing standing{};
  bool is_over = false;  // Only the output is left.
  xseg::Seconds last_active = 0;
  std::string input{};   // Read, but not parsed.
  std::string output{};  // Not sent.
};

}  // namespace frontend

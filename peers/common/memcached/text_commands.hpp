#pragma once

// The grammar of the classic text protocol's lines. TextDecoder cuts the stream into them.

#include <optional>

#include "peers/common/memcached/call.hpp"

namespace memcached {

struct TextCommand {
  Call call{};
  std::string_view keys{};             // If any, the call is made once for each.
  std::optional<size_t> data_bytes{};  // A block of this size and "\r\n" follow the line.
};

// `line` is without its line ending.
TextCommand parse_text_command(std::string_view line, xseg::Seconds now);

// Whether the start of a line is that of a command with any number of keys.
bool takes_many_keys(std::string_view line_start);

// A call that only sends this text, or nothing if it is silent.
constexpr Call reply_with(std::string_view text, bool silent = false) {
  return {.kind = Call::Kind::kReply, .reply = silent ? std::string_view() : text};
}

}  // namespace memcached

// Decodes memcached's replies to the commands of commands.hpp.

#pragma once

#include <optional>
#include <string_view>

#include "xseg/command.hpp"

namespace memcached::client {

// One line, and the block of data that follows a VA or a VALUE. The views are into the input.
struct Reply {
  bool is_whole() const { return !line.empty(); }
  bool is_error() const { return code.ends_with("ERROR"); }

  // The reply's length. If it is incomplete: the input length needed, or zero if unknown.
  size_t size = 0;
  bool is_garbled = false;  // The connection is unusable from here on.
  std::string_view line{};
  std::string_view code{};  // The first word.
  std::string_view rest{};  // The other words, without the size that follows VA.
  std::string_view value{};
};

// Parses the reply at the start of the input.
Reply next_reply(std::string_view input);

// Converts a whole reply to the command's result. Returns nothing if memcached never answers that
// command in that way.
//
// An error with no status of its own becomes kServerError, with the line as its value. A counter's
// result never has kCreated, because memcached does not report that. A kControl is answered by OK,
// or by END after STAT lines, which the caller must consume first.
std::optional<xseg::Result> result_of(const xseg::Command& command, const Reply& reply,
                                      xseg::Seconds now);

// One VALUE in the reply to a classic `gets`, which reports neither expiry nor marks.
struct Hit {
  size_t size = 0;  // Its length in the input.
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
};
// Parses a VALUE, faster than `next_reply`. The size is zero unless the input starts with a whole
// one.
Hit next_hit(std::string_view input);

// The value of one statistic in lines of "STAT name value". Empty if there is none.
std::string_view stat_in(std::string_view lines, std::string_view name);

}  // namespace memcached::client

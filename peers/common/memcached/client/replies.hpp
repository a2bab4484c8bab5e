// Reading what a memcached answers to the commands of commands.hpp.

#pragma once

#include <optional>
#include <string_view>

#include "xseg/command.hpp"

namespace memcached::client {

// One line, and the block of data that follows a VA or a VALUE. The views are into the input.
struct Reply {
  bool is_whole() const { return !line.empty(); }
  bool is_error() const { return code.ends_with("ERROR"); }

  // The bytes that it takes. While it is not whole: how many are needed, or zero if unknown.
  size_t size = 0;
  bool is_garbled = false;  // Nothing after it can be trusted either.
  std::string_view line{};
  std::string_view code{};  // The first word.
  std::string_view rest{};  // The other words, but for the size after VA.
  std::string_view value{};
};

// The reply that the input starts with.
Reply next_reply(std::string_view input);

// What a whole reply says of a command. Nothing if no memcached would answer that command so.
//
// An error with no status of its own is kServerError, with the line as its value. A counter's
// result never says kCreated, since memcached does not tell. A kControl is answered by OK, or by
// END after any STAT lines, which are for the caller to take first.
std::optional<xseg::Result> result_of(const xseg::Command& command, const Reply& reply,
                                      xseg::Seconds now);

// A VALUE in the reply to a classic `gets`. That tells neither expiry nor marks.
struct Hit {
  size_t size = 0;  // The bytes that it takes.
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
};
// The size is zero unless the input starts with a whole one. It is quicker than `next_reply`.
Hit next_hit(std::string_view input);

// The value of one statistic in lines of "STAT name value". Empty if there is none.
std::string_view stat_in(std::string_view lines, std::string_view name);

}  // namespace memcached::client

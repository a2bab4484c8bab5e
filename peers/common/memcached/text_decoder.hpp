#pragma once

#include "peers/common/memcached/text_commands.hpp"

namespace memcached {

// Turns one connection's bytes, however they are split, into Calls. It does no I/O.
class TextDecoder {
 public:
  static constexpr size_t kLongestLine = size_t{16} << 10;
  static constexpr size_t kLongestKeysLine = size_t{4} << 20;  // For get, gets, gat and gats.

  explicit TextDecoder(size_t largest_value) : largest_value_(largest_value) {}

  // Takes the next call off the front of `input`. Pass what is left again, with any new bytes after
  // it. A call lasts until the next. It points into bytes that were taken, which must stay as they
  // are until a call is kIncomplete. Nothing follows a kClose.
  const Call& next(std::string_view& input, xseg::Seconds now);

  // After kIncomplete: how long the input has to be to get further, if that is known.
  size_t wanted() const { return wanted_; }

 private:
  const Call& next_key();
  const Call& with_data(size_t line_bytes, std::string_view& input);

  size_t largest_value_;
  size_t searched_ = 0;  // This much of the input holds no line end.
  size_t wanted_ = 0;
  size_t to_discard_ = 0;  // Of a value that was refused.
  TextCommand command_;    // Its keys are those that have yet to be called for.
};

}  // namespace memcached

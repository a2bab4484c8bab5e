#pragma once

// What every program needs to talk to its user: the version, usage errors, and the parsing of
// numbers, sizes and times. xseg/settings/ builds flags and help on these.

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/error.hpp"

namespace xseg {

// Returns Skerry's release number.
std::string_view version();

// A flag or setting is invalid, whatever the state of the machine.
class UsageError : public Error {
 public:
  using Error::Error;
};

// Starts the log, runs `body`, and returns its result. If `body` throws, this prints the error and
// returns 1, or 64 (EX_USAGE) for a UsageError.
int run_and_report(const std::string& program, const std::function<int()>& body);

// Parses a decimal number. With `sizes`, it may end in k, m, g or t. Returns nothing for other
// text.
std::optional<uint64_t> parse_decimal(std::string_view text, bool sizes = false);
// Parses a number as `parse_decimal` does, and checks its range. Throws UsageError, which says what
// the setting `name` takes.
uint64_t read_number(std::string_view name, std::string_view text, uint64_t least, uint64_t most,
                     bool sizes);
// Returns the index of `text` in `words`. Throws UsageError, which says what `name` takes.
size_t read_choice(std::string_view name, std::string_view text,
                   const std::vector<std::string>& words);
// Parses seconds, which may have a fraction, or a number followed by "ms" or "s". Throws
// UsageError, which says what `name` takes.
std::chrono::microseconds read_duration(std::string_view name, std::string_view text,
                                        std::chrono::seconds most);

// Formats a size as a flag would take it: "1m", "512k" or "1000".
std::string size_text(uint64_t bytes);

}  // namespace xseg

#pragma once

// Decimal numbers as memcached reads them: white space and a sign may come first, and whatever
// follows the digits must start with white space or a zero byte.

#include <cstdint>
#include <optional>
#include <string_view>

namespace bytes {

std::optional<uint64_t> parse_unsigned(std::string_view text);
std::optional<int64_t> parse_signed(std::string_view text);

}  // namespace bytes

#include "peers/common/bytes/decimal.hpp"

#include <charconv>

namespace bytes {
namespace {

struct Number {
  bool negative;
  uint64_t magnitude;
};

bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

std::optional<Number> parse(std::string_view text) {
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
  Number number{.negative = text.starts_with('-'), .magnitude = 0};
  if (number.negative || text.starts_with('+')) text.remove_prefix(1);
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number.magnitude);
  if (error != std::errc() || (end != text.end() && *end != '\0' && !is_space(*end)))
    return std::nullopt;
  return number;
}

}  // namespace

std::optional<uint64_t> parse_unsigned(std::string_view text) {
  const std::optional<Number> number = parse(text);
  if (!number || (number->negative && number->magnitude != 0)) return std::nullopt;
  return number->magnitude;
}

std::optional<int64_t> parse_signed(std::string_view text) {
  const std::optional<Number> number = parse(text);
  if (!number || number->magnitude > uint64_t{INT64_MAX} + (number->negative ? 1 : 0)) {
    return std::nullopt;
  }
  return static_cast<int64_t>(number->negative ? 0 - number->magnitude : number->magnitude);
}

}  // namespace bytes

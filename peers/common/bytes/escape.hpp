#pragma once

#include <cctype>
#include <string>
#include <string_view>

namespace bytes {

// Replaces each byte for which `keep` is false with "%" and two hexadecimal digits.
template <typename Keep>
std::string percent_encoded(std::string_view text, Keep keep) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string encoded;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (keep(byte)) {
      encoded += c;
    } else {
      encoded += {'%', kDigits[byte / 16], kDigits[byte % 16]};
    }
  }
  return encoded;
}

// Percent-encodes all but the unreserved characters of RFC 3986.
inline std::string uri_encoded(std::string_view text) {
  return percent_encoded(text, [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '.' || c == '_' || c == '~';
  });
}

// Percent-encodes spaces and control bytes, which could split a line or one of its fields.
inline std::string as_one_word(std::string_view text) {
  return percent_encoded(text, [](unsigned char c) { return c > ' ' && c != 0x7f; });
}

}  // namespace bytes

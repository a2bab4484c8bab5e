// The release of memcached that a server reports, and the releases that Skerry's clients need.

#pragma once

#include <charconv>
#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

namespace memcached::client {

// A server that reports no release number has version 0.0.0, which is older than every release.
struct Version {
  // Reads the start of a text such as "1.6.21" or "1.6.21 (Ubuntu)".
  static Version parse(std::string_view text) {
    Version version;
    for (uint16_t* const part : {&version.major, &version.minor, &version.patch}) {
      const auto [end, error] = std::from_chars(text.begin(), text.end(), *part);
      if (error != std::errc()) return {};
      text = std::string_view(end, text.end());
      if (text.starts_with('.')) text.remove_prefix(1);
    }
    return version;
  }

  auto operator<=>(const Version&) const = default;

  bool is_known() const { return *this != Version{}; }
  // Whether it is known to be older than kOldestServer.
  bool is_too_old() const;
  // The text that follows the word "memcached" in a message.
  std::string text() const {
    if (!is_known()) return "of an unknown version";
    return std::to_string(major) + "." + std::to_string(minor) + "." + std::to_string(patch);
  }

  uint16_t major = 0;
  uint16_t minor = 0;
  uint16_t patch = 0;
};

// In older releases, `md` with a CAS value does not work, and `ms` can return a wrong CAS value.
constexpr Version kOldestServer{1, 6, 13};

inline bool Version::is_too_old() const { return is_known() && *this < kOldestServer; }

}  // namespace memcached::client

#include "tools/skerry/config/memcached_values.hpp"

#include <cstdlib>

#include <fmt/format.h>

namespace skerry {
namespace {

long leading_number(std::string_view text, int base) {
  return std::strtol(std::string(text).c_str(), nullptr, base);
}

}  // namespace

bool is_ignored_value(const xseg::Setting& setting, std::string_view value) {
  const std::string_view name = setting.name;
  if (name == "memory-limit" || name == "listen-backlog" || name == "idle_timeout")
    return leading_number(value, 10) < 0;
  if (name == "listen") return value.find_first_not_of(" \t,;") == std::string_view::npos;
  const bool may_be_empty =
      name == "user" || name == "pidfile" || name == "unix-socket" || name == "extended" ||
      (name.starts_with("ssl_") && setting.type.kind >= xseg::ValueType::Kind::kText);
  return may_be_empty && value.find_first_not_of(" \t") == std::string_view::npos;
}

std::optional<std::string> parse_as_memcached(const xseg::Setting& setting,
                                              std::string_view value) {
  using enum xseg::ValueType::Kind;
  if (!exists_in_memcached(setting)) return std::nullopt;
  // memcached refuses a malformed one. Reading it as 0 would turn certificate checks off.
  if (setting.name == "ssl_verify_mode") return std::nullopt;
  switch (setting.type.kind) {
    case kNumber:
    case kPort:
    case kMebibytes:
      return std::to_string(leading_number(value, 10));
    case kSize:
      return fmt::format("{}{}", leading_number(value, 10),
                         !value.empty() && value.find_last_of("kKmM") == value.size() - 1
                             ? value.substr(value.size() - 1)
                             : "");
    case kOctal:
      return fmt::format("{:o}", leading_number(value, 8) & 0777);
    case kCharacter:
      return std::string(value.substr(0, 1));
    case kSwitch:  // For -o, where it ignores the value.
      return setting.letter == 0 ? std::optional<std::string>("true") : std::nullopt;
    default:
      return std::nullopt;
  }
}

}  // namespace skerry

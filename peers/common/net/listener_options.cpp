#include "peers/common/net/listener_options.hpp"

#include <array>
#include <cctype>
#include <optional>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/log.hpp"

namespace net {
namespace {

// In memcached's order, which decides what an abbreviated name means.
constexpr auto kDialectNames = std::to_array<std::pair<std::string_view, Dialect>>({
    {"ascii", Dialect::kAscii},
    {"binary", Dialect::kBinary},
    {"negotiating", Dialect::kNegotiating},
});

// Consumes a prefix of `at` bytes and its separator. That is normally a colon, but memcached skips
// any character there, so this accepts every character that cannot continue a host name.
bool take_separator(std::string_view& text, size_t at) {
  if (at >= text.size() || text[at] == '-' || text[at] == '.' ||
      std::isalnum(static_cast<unsigned char>(text[at])) != 0) {
    return false;
  }
  text.remove_prefix(at + 1);
  return true;
}

bool take_prefix(std::string_view& text, std::string_view word) {
  return text.starts_with(word) && take_separator(text, word.size());
}

// Consumes a prefix such as "proto[ascii]:", and returns the text between `opening` and `closing`.
std::optional<std::string_view> take_enclosed(std::string_view& text, std::string_view opening,
                                              char closing) {
  if (!text.starts_with(opening)) return std::nullopt;
  const size_t end = std::min(text.find(closing, opening.size()), text.size());
  const std::string_view inside = text.substr(opening.size(), end - opening.size());
  if (take_separator(text, end + 1)) return inside;
  throw xseg::UsageError(fmt::format("-l {} is not complete. Write it as {}NAME{}:HOST.",
                                     xseg::quoted(text), opening, closing));
}

Dialect dialect_named(std::string_view name) {
  for (const auto& [whole_name, dialect] : kDialectNames) {
    if (whole_name.starts_with(name)) return dialect;
  }
  if (std::string_view("proxy").starts_with(name)) {
    throw xseg::UsageError(
        "-l proto[proxy] is for memcached's Lua proxy, which Skerry does not have. Leave it out, "
        "and see --backends.");
  }
  xseg::log(xseg::Level::kWarning,
            fmt::format("ignoring the protocol {} in -l. Write ascii, binary or negotiating.",
                        xseg::quoted(name)));
  return Dialect::kDefault;
}

}  // namespace

ListenerOptions ListenerOptions::take_from(std::string_view& entry, bool uses_tls) {
  ListenerOptions options{.tls = uses_tls ? Tls::kDefault : Tls::kNone};
  for (size_t size = 0; size != entry.size();) {
    size = entry.size();
    if (take_prefix(entry, "notls")) options.tls = Tls::kNone;
    if (take_prefix(entry, "btls")) options.tls = Tls::kNoClientCert;
    if (take_prefix(entry, "mtls")) options.tls = Tls::kClientCert;
    if (const auto name = take_enclosed(entry, "proto[", ']'))
      options.dialect = dialect_named(*name);
    // Tags are ignored: only memcached's Lua proxy uses them.
    take_enclosed(entry, "tag[", ']');
    take_enclosed(entry, "tag_", '_');
  }
  if (options.is_tls() && !uses_tls) {
    throw xseg::UsageError(
        "btls: and mtls: in -l need TLS. Add -Z and -o ssl_chain_cert=FILE, or leave them out.");
  }
  return options;
}

std::string ListenerOptions::prefixes() const {
  std::string text = tls == Tls::kNoClientCert ? "btls:" : tls == Tls::kClientCert ? "mtls:" : "";
  for (const auto& [name, named] : kDialectNames) {
    if (named == dialect) text += fmt::format("proto[{}]:", name);
  }
  return text;
}

}  // namespace net

#include "peers/proxy/backend.hpp"

#include <cstring>

#include <fmt/format.h>

#include "peers/common/net/listen_entries.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace proxy {
namespace {

using xseg::quoted;

[[noreturn]] void refuse_entry(const std::string& entry) {
  throw xseg::UsageError(
      fmt::format("--backends takes HOST:PORT or /PATH, then :WEIGHT and a space and a name if you "
                  "like, not {}. Put an IPv6 address in brackets.",
                  quoted(entry)));
}

// Removes the last colon and what follows it from the text, and returns that field.
std::string_view take_last_field(std::string_view& text) {
  const size_t colon = text.rfind(':');
  const std::string_view field = text.substr(colon + 1);
  text = text.substr(0, colon);
  return field;
}

// Decodes %2C. A literal comma would end the entry.
std::string with_commas(std::string text) {
  for (size_t at = 0; (at = text.find("%2C", at)) != std::string::npos;) text.replace(at, 3, ",");
  return text;
}

// Symbolic links can give one Unix socket several paths.
bool is_same_address(const net::Address& one, const net::Address& other) {
  if (one.is_path()) return one.overlaps(other);
  return one.size == other.size && std::memcmp(one.get(), other.get(), one.size) == 0;
}

// Merges the entry into the backend if both name the same memcached, and returns whether they do.
bool add_alias(Backend& backend, const BackendEntry& entry) {
  std::vector<net::Address> common = backend.addresses;
  std::erase_if(common, [&](const net::Address& address) {
    return std::ranges::none_of(entry.addresses, std::bind_front(is_same_address, address));
  });
  if (common.empty() && backend.location != entry.location) return false;
  if (!common.empty()) backend.addresses = common;
  backend.name = std::min(backend.name, entry.member.name);
  backend.weight += entry.member.weight;
  return true;
}

}  // namespace

// Parses from the end, as twemproxy does, so an IPv6 address with a weight needs no brackets.
BackendEntry BackendEntry::parse(const std::string& text) {
  const std::string whole = with_commas(text);
  std::string_view rest = xseg::trimmed(whole);
  BackendEntry entry;
  if (const size_t space = rest.find_last_of(" \t"); space != std::string_view::npos) {
    entry.member.name = rest.substr(space + 1);
    rest = xseg::trimmed(rest.substr(0, space));
  }
  const auto number = [&](std::string_view what, std::string_view digits, uint64_t most) {
    return xseg::read_number(fmt::format("the {} of {}", what, quoted(text)), digits, 1, most,
                             false);
  };
  const bool is_path = rest.starts_with('/');
  const size_t bracket = rest.starts_with('[') ? rest.find(']') : 0;
  if (bracket == std::string_view::npos) refuse_entry(text);
  const auto colons = std::ranges::count(rest.substr(bracket), ':');
  if (!is_path && (colons == 0 || rest.find_first_of(" \t") != rest.npos)) refuse_entry(text);
  if (colons > (is_path ? 0 : 1)) {
    entry.member.weight =
        static_cast<uint32_t>(number("weight", take_last_field(rest), kHighestWeight));
  }

  // The default names are twemproxy's, which omit port 11211 as libmemcached does.
  std::string default_name;
  if (is_path) {
    entry.host = "localhost";
    entry.location = rest;
    default_name = entry.location + ":";
  } else {
    const std::string_view port_text = take_last_field(rest);
    entry.host = rest.starts_with('[') ? rest.substr(1, bracket - 1) : rest;
    const bool is_six = entry.host.find(':') != std::string::npos;
    if (entry.host.empty() || (bracket != 0 && bracket + 1 != rest.size())) refuse_entry(text);
    const std::string without_zone = entry.host.substr(0, entry.host.find('%'));  // As in "%eth0".
    if (is_six && net::Address::parse_ip(without_zone, 0).empty()) refuse_entry(text);
    const uint64_t port = number("port", port_text, UINT16_MAX);
    entry.location =
        is_six ? fmt::format("[{}]:{}", entry.host, port) : fmt::format("{}:{}", entry.host, port);
    default_name =
        port == net::kDefaultPort ? entry.host : fmt::format("{}:{}", entry.host, port_text);
  }
  if (entry.member.name.empty()) entry.member.name = default_name;
  return entry;
}

std::vector<net::Address> addresses_of(const std::string& location) {
  if (location.starts_with('/')) return {net::Address::of_path(location)};
  return net::Address::resolve(location, 0);
}

std::string id_of(const std::vector<net::Address>& addresses) {
  return std::ranges::min(addresses, {}, &net::Address::text).text();
}

std::vector<Backend> backends_of(std::vector<BackendEntry>& entries) {
  std::vector<Backend> backends;
  for (BackendEntry& entry : entries) {
    size_t index = 0;
    while (index < backends.size() && !add_alias(backends[index], entry)) ++index;
    if (index == backends.size()) {
      backends.push_back({entry.host,
                          entry.location,
                          entry.member.name,
                          entry.member.weight,
                          entry.addresses,
                          {}});
    }
    entry.member.backend = static_cast<BackendId>(index);
  }
  for (Backend& backend : backends) {
    backend.id = backend.addresses.empty() ? backend.location : id_of(backend.addresses);
  }
  return backends;
}

}  // namespace proxy

#include "peers/proxy/backend.hpp"

#include <cstring>
#include <set>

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
                  "like, or dns+NAME:PORT or dnssrv+NAME, not {}. Put an IPv6 address in brackets.",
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
  return true;
}

// Removes the last word of the text and returns it, if there are several.
std::string_view take_last_word(std::string_view& text) {
  const size_t space = text.find_last_of(" \t");
  if (space == std::string_view::npos) return {};
  const std::string_view word = text.substr(space + 1);
  text = xseg::trimmed(text.substr(0, space));
  return word;
}

// Removes the name and the zone, which may come in either order.
void take_name_and_zone(std::string_view& rest, BackendList::Member& member) {
  constexpr std::string_view kZone = "zone=";
  for (std::string_view shorter = rest;; rest = shorter) {
    const std::string_view word = take_last_word(shorter);
    const bool is_zone = word.starts_with(kZone);
    std::string& field = is_zone ? member.zone : member.name;
    if (word.empty() || !field.empty() || word == kZone) return;
    field = word.substr(is_zone ? kZone.size() : 0);
  }
}

BackendEntry::Kind take_kind(std::string_view& rest) {
  using enum BackendEntry::Kind;
  for (const auto& [prefix, kind] :
       {std::pair<std::string_view, BackendEntry::Kind>("dns+", kAddressRecords),
        {"dnssrv+", kServiceRecords}}) {
    if (!rest.starts_with(prefix)) continue;
    rest.remove_prefix(prefix.size());
    return kind;
  }
  return kServer;
}

void check_limits(const std::vector<BackendEntry>& entries) {
  if (entries.size() > kMaxBackends) {
    throw xseg::UsageError(fmt::format("--backends names {} servers, and the most is {}",
                                       entries.size(), kMaxBackends));
  }
  std::set<std::string_view> names;
  size_t bytes = 0;
  for (const BackendEntry& entry : entries) {
    if (!names.insert(entry.member.name).second)
      throw xseg::UsageError("--backends has two servers named " + quoted(entry.member.name));
    bytes += entry.member.name.size() + entry.member.zone.size();
  }
  if (bytes < kNameBytes) return;
  throw xseg::UsageError(fmt::format(
      "the names in --backends must be under {} KiB in all. Shorten them.", kNameBytes >> 10));
}

}  // namespace

// Parses from the end, as twemproxy does, so an IPv6 address with a weight needs no brackets.
BackendEntry BackendEntry::parse(const std::string& text) {
  const std::string whole = with_commas(text);
  std::string_view rest = xseg::trimmed(whole);
  BackendEntry entry;
  take_name_and_zone(rest, entry.member);
  entry.kind = take_kind(rest);
  if (entry.kind != Kind::kServer && (!entry.member.name.empty() || rest.starts_with('/'))) {
    throw xseg::UsageError(fmt::format(
        "{} in --backends stands for several servers, so it takes no name or path", quoted(text)));
  }
  if (entry.kind == Kind::kServiceRecords) {
    if (rest.empty() || rest.find_first_of(": \t") != rest.npos) refuse_entry(text);
    entry.host = entry.location = rest;
    return entry;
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

Backend Backend::at(const std::string& name, const std::string& location) {
  const bool is_path = location.starts_with('/');
  return {is_path ? "localhost" : net::Address::split_text(location).first, location, name, {}};
}

std::string Backend::label() const {
  return addresses.empty() ? location : std::ranges::min(addresses, {}, &net::Address::text).text();
}

BackendConfig::BackendConfig(const std::vector<BackendEntry>& entries, BackendList rules) {
  check_limits(entries);
  std::vector<Backend> found;
  std::vector<const BackendEntry*> firsts;
  std::vector<size_t> indexes;
  for (const BackendEntry& entry : entries) {
    size_t index = 0;
    while (index < found.size() && !add_alias(found[index], entry)) ++index;
    indexes.push_back(index);
    if (index == found.size()) {
      found.push_back({entry.host, entry.location, entry.member.name, entry.addresses});
      firsts.push_back(&entry);
    } else if (entry.member.zone != firsts[index]->member.zone) {
      throw xseg::UsageError(
          fmt::format("--backends puts the server {} in two zones", quoted(entry.location)));
    }
  }
  std::vector<sharing::NamedMember> members;
  members.reserve(entries.size());
  for (const BackendEntry& entry : entries)
    members.push_back({entry.member, found[indexes[members.size()]].name});
  rules.replicas = std::min(rules.replicas, found.size());
  proposal.list = sharing::List::of(members, std::move(rules));
  for (const Backend& backend : found) {
    proposal.locations[backend.name] = backend.location;
    backends[backend.name] = backend;
  }
}

}  // namespace proxy

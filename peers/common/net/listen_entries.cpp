#include "peers/common/net/listen_entries.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/log.hpp"
#include "xseg/os/text_file.hpp"

namespace net {
namespace {

ListenEntry resolve_entry(std::string_view text, int default_port, bool uses_tls) {
  const ListenerOptions options = ListenerOptions::take_from(text, uses_tls);
  const auto [host, port_text] = Address::split_text(text);
  const bool is_any_port =
      port_text ? *port_text == "0" || *port_text == "-1" : default_port == kAnyPort;
  const uint16_t port =
      is_any_port ? uint16_t{0}
                  : Address::split(std::string(text), static_cast<uint16_t>(default_port)).second;
  return {Address::resolve_host(host == "*" ? "" : host, port), options};
}

// Removes the addresses that overlap those of earlier entries. If clients then lose something that
// this entry asks for, it warns, or throws if the entry has no address left.
void drop_overlaps(ListenEntry& entry, const std::vector<ListenEntry>& earlier_entries) {
  std::string conflict;
  for (const ListenEntry& earlier : earlier_entries) {
    for (const Address& taken : earlier.addresses) {
      std::erase_if(entry.addresses, [&](const Address& address) {
        if (!address.overlaps(taken)) return false;
        if (address.is_wildcard() && !taken.is_wildcard()) {
          conflict = fmt::format("-l {} overlaps {}", address.text(), taken.text());
        } else if (entry.options != earlier.options) {
          conflict = fmt::format("-l has {} {}", address.text(),
                                 entry.options.is_tls() != earlier.options.is_tls()
                                     ? "both with TLS and without"
                                     : "twice, with different prefixes");
        }
        return true;
      });
    }
  }
  if (conflict.empty()) return;
  if (entry.addresses.empty()) throw xseg::UsageError(conflict + ". Give each its own port.");
  xseg::log(xseg::Level::kWarning, conflict + ". The earlier entry is used.");
}

}  // namespace

std::vector<ListenEntry> resolve_listen_entries(const std::vector<std::string>& names,
                                                int default_port, bool uses_tls) {
  std::vector<ListenEntry> entries;
  for (std::string name : names) {
    std::ranges::replace(name, ';', ',');
    for (const std::string_view part : xseg::split_at_commas(name)) {
      if (xseg::trimmed(part).empty()) continue;
      ListenEntry entry = resolve_entry(xseg::trimmed(part), default_port, uses_tls);
      drop_overlaps(entry, entries);
      if (!entry.addresses.empty()) entries.push_back(std::move(entry));
    }
  }
  return entries;
}

std::string on_loopback_if_port(const std::string& entry) {
  const bool is_port = entry.find_first_not_of("0123456789") == std::string::npos;
  return is_port ? kLoopback + (":" + entry) : entry;
}

}  // namespace net

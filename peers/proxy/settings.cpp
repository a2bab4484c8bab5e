#include "peers/proxy/settings.hpp"

#include <set>

#include <fmt/format.h>

#include "peers/proxy/record/record.hpp"
#include "xseg/limits.hpp"
#include "xseg/log.hpp"

namespace proxy {

using xseg::quoted;
using xseg::UsageError;

void Settings::add_flags(CLI::App& app) {
  xseg::set_description(app, "Spreads and replicates items over memcached servers.");
  xseg::add_list(app, "--backends", entry_texts_,
                 "The servers: HOST:PORT[:WEIGHT][ NAME] or /PATH[:WEIGHT][ NAME],...")
      .required();
  xseg::add_number(app, "--replicas", list.replicas, 1, kMostReplicas,
                   "How many servers keep each key (default 1)");
  xseg::add_choice(app, "--hash", {"rendezvous", "ketama", "ketama-md5"},
                   "How keys are placed (default rendezvous)",
                   [this](size_t choice) { list.hash = static_cast<Hash>(choice); });
  xseg::add_text(app, "--hash-tag", list.tag, "Two characters around the part of a key to hash");
  xseg::add_duration(app, "--backend-timeout", timeout, xseg::limits::kLongestTimeout,
                     "The silence after which a server is ejected (default 1)");
  xseg::add_choice(app, "--when-down", {"error", "miss"},
                   "What a key gives while all its servers are down (default error)",
                   [this](size_t choice) { misses_when_down = choice == 1; });
  xseg::add_duration(app, "--refill-time", refill_time, xseg::limits::kLongestSpan,
                     "How long a server that returns is refilled as keys are read (default 600)");
  xseg::add_number(app, "--record-size", record_bytes, 4 * sizeof(DebtPage), size_t{1} << 34,
                   "Room for the keys that servers have missed (default 16m)", true);
  xseg::add_switch(app, "--keep-record", keeps_record,
                   "Keep it after a stop, to guard a restart with other servers");
  xseg::add_switch(app, "--backend-tls", uses_tls_, "Speak TLS to the servers");
  xseg::add_text(app, "--backend-ca-cert", tls_settings_.ca_cert,
                 "The authorities that servers are judged by (default: the system's)");
  xseg::add_text(app, "--backend-cert", tls_settings_.chain_cert,
                 "A certificate chain to show to the servers");
  xseg::add_text(app, "--backend-key", tls_settings_.key, "Its key, if that is in another file");
  secret_files_.add_flag(app);
}

void Settings::settle(bool needs_all_hosts) {
  read_entries(needs_all_hosts);
  group_entries();
  if (!list.tag.empty() && list.tag.size() != 2) {
    throw UsageError("--hash-tag takes two characters, such as {}, not " + quoted(list.tag));
  }
  if (timeout < std::chrono::milliseconds(1)) {
    throw UsageError("--backend-timeout must be at least 1ms");
  }
  if (!uses_tls_ && !(tls_settings_.ca_cert + tls_settings_.chain_cert).empty()) {
    throw UsageError("--backend-ca-cert and --backend-cert need --backend-tls");
  }
  if (!tls_settings_.key.empty() && tls_settings_.chain_cert.empty()) {
    throw UsageError("--backend-key needs --backend-cert");
  }
  if (uses_tls_) tls = security::TlsContext::for_client(tls_settings_, secret_files_);
  secret_files_.close_all();
}

void Settings::recall_addresses(
    const std::function<std::string(std::string_view name)>& last_address_of) {
  for (ListEntry& entry : entries) {
    if (!entry.addresses.empty()) continue;
    const std::string last = last_address_of(entry.member.name);
    if (last.empty() || last == Record::key_of(entry.place)) continue;
    entry.addresses = addresses_of(last);
  }
  group_entries();
}

void Settings::read_entries(bool needs_all_hosts) {
  if (entry_texts_.size() > kMostServers) {
    throw UsageError(fmt::format("--backends names {} servers, and the most is {}",
                                 entry_texts_.size(), kMostServers));
  }
  std::set<std::string> names;
  size_t name_bytes = 0;
  for (const std::string& text : entry_texts_) {
    ListEntry& entry = entries.emplace_back(ListEntry::parse(text));
    if (!names.insert(entry.member.name).second) {
      throw UsageError("--backends has two servers named " + quoted(entry.member.name));
    }
    name_bytes += entry.member.name.size();
    if (name_bytes >= kNameBytes) {
      throw UsageError(fmt::format(
          "the names in --backends must be under {} KiB in all. Shorten them.", kNameBytes >> 10));
    }
    try {
      entry.addresses = addresses_of(entry.place);
    } catch (const xseg::Error& error) {
      if (needs_all_hosts || entry.place.starts_with('/')) throw;
      xseg::log(xseg::Level::kWarning, error.what());
    }
  }
}

void Settings::group_entries() {
  servers = servers_of(entries);
  list.members.clear();
  for (const ListEntry& entry : entries) list.members.push_back(entry.member);
  if (list.replicas <= servers.size()) return;
  throw UsageError(fmt::format(
      "--replicas {} needs as many servers, and --backends names {}{}", list.replicas,
      servers.size(),
      servers.size() < entries.size() ? ". Names that share an address are one server." : ""));
}

}  // namespace proxy

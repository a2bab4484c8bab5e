#include "peers/proxy/settings.hpp"

#include <set>

#include <fmt/format.h>

#include "peers/common/net/places.hpp"
#include "peers/proxy/record/layout.hpp"
#include "xseg/limits.hpp"
#include "xseg/log.hpp"
#include "xseg/os/text_file.hpp"

namespace proxy {

using xseg::quoted;
using xseg::UsageError;

Server Server::parse(const std::string& entry) {
  const std::string_view text = xseg::trimmed(entry);
  const std::string_view place = text.substr(0, text.find_first_of(" \t"));
  const std::string_view name = xseg::trimmed(text.substr(place.size()));
  const size_t colon = place.find(':', place.starts_with('[') ? place.find(']') : 0);
  const std::string_view host = place.substr(0, colon);
  if (colon == std::string_view::npos || host.empty() || host.starts_with('/') ||
      name.find_first_of(" \t") != std::string_view::npos) {
    throw UsageError(fmt::format(
        "--backends takes HOST:PORT, HOST:PORT:WEIGHT, or either with a space and a name, not {}",
        quoted(entry)));
  }
  const std::string_view numbers = place.substr(colon + 1);
  const std::string_view port_text = numbers.substr(0, numbers.find(':'));
  const auto number = [&](std::string_view what, std::string_view digits, uint64_t most) {
    return xseg::read_number(fmt::format("the {} of {}", what, quoted(entry)), digits, 1, most,
                             false);
  };
  const auto port = static_cast<uint16_t>(number("port", port_text, UINT16_MAX));

  Server server{.host = std::string(host.starts_with('[') ? host.substr(1, host.size() - 2) : host),
                .host_and_port = fmt::format("{}:{}", host, port),
                .member = {std::string(name)}};
  if (port_text.size() != numbers.size()) {
    server.member.weight =
        static_cast<uint32_t>(number("weight", numbers.substr(port_text.size() + 1), kHeaviest));
  }
  // Twemproxy leaves memcached's own port out of a name, as libmemcached does.
  if (name.empty()) {
    server.member.name =
        port == net::kDefaultPort ? server.host : fmt::format("{}:{}", server.host, port_text);
  }
  if (server.member.name.size() > kLongestName) {
    throw UsageError(fmt::format("the name of {} is over {} bytes", quoted(entry), kLongestName));
  }
  return server;
}

void Server::look_up(const std::string& place) {
  addresses = net::Address::resolve(place, 0);
  id = std::ranges::min(addresses, {}, &net::Address::text).text();
}

void Settings::add_flags(CLI::App& app) {
  xseg::set_description(app, "Spreads and replicates items over memcached servers.");
  xseg::add_list(app, "--backends", entries_, "The servers: HOST:PORT[:WEIGHT][ NAME],...")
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

void Settings::settle(bool may_recall) {
  read_servers(may_recall);
  if (!list.tag.empty() && list.tag.size() != 2) {
    throw UsageError("--hash-tag takes two characters, such as {}, not " + quoted(list.tag));
  }
  if (timeout < std::chrono::milliseconds(1)) {
    throw UsageError("--backend-timeout must be at least 1ms");
  }
  if (list.replicas > servers.size()) {
    throw UsageError(fmt::format("--replicas {} needs as many servers, and --backends names {}",
                                 list.replicas, servers.size()));
  }
  const Placement placement(list);
  if (const ServerList::Member* const member = placement.left_out()) {
    throw UsageError(fmt::format("with ketama, {} would get no key. Raise its weight.",
                                 quoted(entries_[member->server])));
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

void Settings::read_servers(bool may_recall) {
  if (entries_.size() > kMostServers) {
    throw UsageError(fmt::format("--backends names {} servers, and the most is {}", entries_.size(),
                                 kMostServers));
  }
  std::set<std::string> addresses;
  std::set<std::string> names;
  for (const std::string& entry : entries_) {
    Server server = Server::parse(entry);
    try {
      server.look_up(server.host_and_port);
    } catch (const xseg::Error& error) {
      if (!may_recall) throw;
      xseg::log(xseg::Level::kWarning, error.what());
    }
    for (const net::Address& address : server.addresses) {
      if (addresses.contains(address.text())) {
        throw UsageError(fmt::format("--backends names {} twice", address.text()));
      }
    }
    for (const net::Address& address : server.addresses) addresses.insert(address.text());
    if (!names.insert(server.member.name).second) {
      throw UsageError("--backends has two servers named " + quoted(server.member.name));
    }
    server.member.server = static_cast<ServerId>(servers.size());
    list.members.push_back(server.member);
    servers.push_back(std::move(server));
  }
}

}  // namespace proxy

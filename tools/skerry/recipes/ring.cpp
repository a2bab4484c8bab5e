#include <algorithm>

#include <fmt/format.h>

#include "peers/common/ring/leave.hpp"
#include "peers/common/ring/list.hpp"
#include "tools/ring/survey/local_secret.hpp"
#include "tools/skerry/recipes/recipes.hpp"
#include "tools/skerry/recipes/ring_checks.hpp"
#include "xseg/binding.hpp"
#include "xseg/log.hpp"
#include "xseg/os/open_files.hpp"

namespace skerry {
namespace {

std::string host_and_port(const std::pair<std::string, uint16_t>& place) {
  const auto& [host, port] = place;
  return fmt::format("{}:{}", host.find(':') == std::string::npos ? host : '[' + host + ']', port);
}

// The address that other nodes are told for this node's bridge.
std::string advertised_address(const Settings& settings) {
  const std::string place = net::on_loopback_if_port(settings.text("ring-listen"));
  const net::Address bound = net::Address::resolve(place, net::kLinkPort).front();
  if (settings.has("advertise"))
    return host_and_port(net::Address::split(settings.text("advertise"), bound.port()));
  if (!bound.is_wildcard()) return host_and_port(net::Address::split(place, bound.port()));
  throw xseg::UsageError(
      "--ring-listen names every interface, which other nodes cannot dial. Add --advertise HOST.");
}

// The address that clients are told. It prefers a listener that other hosts can reach. For a
// wildcard listener, or with --advertise, it uses the advertised host.
std::string client_address(const Settings& settings, const ClientAddresses& clients,
                           const std::string& advertised) {
  if (settings.has("client-address")) {
    return host_and_port(
        net::Address::split(settings.text("client-address"), settings.number<uint16_t>("port")));
  }
  for (const net::ListenEntry& place : clients.listen_entries) {
    const net::Address& address = place.addresses.front();
    if (address.is_loopback()) continue;
    if (!address.is_wildcard() && !settings.has("advertise")) return address.text();
    return host_and_port({net::Address::split(advertised, 0).first, address.port()});
  }
  return clients.listen_entries.front().addresses.front().text();
}

void check_ring_settings(const Settings& settings, const ClientAddresses& clients) {
  // Otherwise nodes on different hosts would all publish the loopback address, and each would
  // remove the others as its own earlier incarnation.
  if (settings.text("ring").starts_with("etcd:") && !settings.has("ring-listen"))
    throw xseg::UsageError("a ring on etcd needs --ring-listen, with an address of this host");
  if (settings.number("max-item-size") > ring::Rules::kLargestValue)
    throw xseg::UsageError("a ring takes -I up to " + xseg::size_text(ring::Rules::kLargestValue));
  const auto is_any = [](const net::ListenEntry& place) {
    return place.addresses.front().port() == 0;
  };
  if (settings.number<int>("port") == net::kAnyPort ||
      std::ranges::any_of(clients.listen_entries, is_any))
    throw xseg::UsageError("a node publishes its clients' port before it listens. Name that port.");
}

// The flags of a node that the provisioner makes.
std::vector<std::string> node_flags(const Settings& settings, const ClientAddresses& clients) {
  std::vector<std::string> flags = settings.flags(
      [](const xseg::Setting& setting) { return !setting.is_local && !setting.is_socket(); });
  // A new node gets no -l, so "mtls:" there would not make it ask for certificates.
  const auto is_mutual = [](const net::ListenEntry& place) {
    return place.options.tls == net::Tls::kClientCert;
  };
  if (std::ranges::any_of(clients.listen_entries, is_mutual) &&
      settings.number("ssl_verify_mode") < 2)
    flags.emplace_back("--extended=ssl_verify_mode=2");
  return flags;
}

// A command that runs `program` with the peer's descriptors, and with those of its flags whose
// names start with one of the prefixes.
ChildCommand command_with(const Executable& program, const PeerPlan& peer,
                          const xseg::SettingNames& prefixes) {
  const auto is_wanted = [&](const xseg::Setting& setting) {
    return std::ranges::any_of(prefixes,
                               [&](auto start) { return setting.name.starts_with(start); });
  };
  return {program, peer.config.flags(is_wanted), peer.inherited};
}

// Makes or opens the secret of ring_tool::local_secret_path, and gives it to the bridge.
void use_local_secret(Plan& plan, PeerPlan& bridge) {
  const std::string store = plan.settings.text("ring");
  const xseg::Fd& secret =
      plan.secret_files.emplace_back(ring_tool::open_or_make_local_secret(store));
  bridge.config.set("secret-file", ring_tool::inherited_path_of(secret));
  bridge.inherited.push_back(secret.get());
  plan.after_recreation = [&secret, path = ring_tool::local_secret_path(store)] {
    ring_tool::restore_local_secret(path, secret);
  };
}

}  // namespace

std::string add_ring(Plan& plan, const ClientAddresses& clients) {
  const Settings& settings = plan.settings;
  check_ring_settings(settings, clients);
  xseg::allow_open_files(2 * ring::List::kMaxMembers);
  plan.spare_bytes = size_t{1} << 20;  // For the client that the replicator uses as it starts.
  plan.peers.back().must_keep_state = true;

  // Peers stop in the reverse order, so the bridge can drain its links through the replicator.
  PeerPlan& replicator = plan.add("replicator", plan.peers.back().port);
  if (!settings.has("ring-listen")) plan.settings.set("ring-listen", net::kLoopback);
  PeerPlan& bridge = plan.add("synapsed", replicator.port);
  if (settings.has("dns")) plan.add("dns", replicator.port);

  const std::string address = advertised_address(settings);
  replicator.config.set("advertise", address);
  replicator.config.set("client-address", client_address(settings, clients, address));
  replicator.derive_flags = [clients](const Settings& current, xseg::Config& config) {
    config.erase("node-flag");
    if (!current.has("provisioner")) return;
    for (const std::string& flag : node_flags(current, clients)) config.set("node-flag", flag);
  };
  replicator.derive_flags(settings, replicator.config);
  // A batch of copies is a little larger than the largest value in it.
  const size_t largest = std::max(settings.number("max-item-size"), size_t{4} << 20);
  bridge.config.set("name", address);
  bridge.config.set("max-item-size",
                    std::to_string(std::min(2 * largest, xseg::limits::kValueBytes)));
  const auto threads = settings.number<unsigned>("threads");
  plan.transport_bytes += 2 * xseg::transport_bytes_for(threads, largest, 2 * threads);

  const bool is_plain = !settings.has("secret-file") && !settings.has("ring-cert");
  if (is_plain && clients.needs_login && settings.has("insecure")) {
    xseg::log(xseg::Level::kWarning,
              "with --insecure, whoever reaches --ring-listen can read and change every item with "
              "no login. Give --secret-file in its place.");
  }
  plan.before_start = [&, address, lister = Executable::beside_skerry("skerry-ring"),
                       has_local_secret =
                           is_plain && clients.needs_login && !settings.has("insecure")] {
    if (has_local_secret) use_local_secret(plan, bridge);
    check_ring({address, settings.text("node-name"), settings.text("ring"),
                command_with(lister, replicator, {"ring", "etcd-", "opened"}),
                command_with(bridge.program, bridge, {"secret-file", "ssl-", "insecure", "opened"}),
                has_local_secret});
  };
  plan.after_start = [&plan, port = replicator.port] { await_ring_list(plan.segment, port); };
  plan.before_stop = [&plan, port = replicator.port](const std::function<void()>& supervise) {
    ring::leave_ring(plan.segment, port, supervise);
  };
  return replicator.port;
}

}  // namespace skerry

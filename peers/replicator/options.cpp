#include "peers/replicator/options.hpp"

#include <fmt/core.h>

#include "peers/common/net/address.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "peers/common/net/settings.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/validation.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/host_name.hpp"
#include "xseg/os/process.hpp"
#include "xseg/segment.hpp"

namespace replicator {
namespace {

constexpr size_t kMaxOverrides = 256;

// Checks an address that the node is to publish, with no look-up.
void check_address(const std::string& flag, const std::string& place) {
  const auto [host, port] = net::Address::split(place, 0);
  if (!host.empty() &&
      std::ranges::none_of(net::Address::parse_ip(host, port), &net::Address::is_wildcard)) {
    return;
  }
  throw xseg::UsageError(fmt::format(
      "{} {} names no host that others could reach. Give an address or a name of this host.", flag,
      xseg::quoted(place)));
}

// A pod keeps its host name, and nodes on one host have different ports.
std::string default_name(const std::string& address) {
  std::string name = xseg::host_name();
  std::ranges::replace_if(
      name, [](char c) { return std::isalnum(static_cast<uint8_t>(c)) == 0 && c != '.'; }, '-');
  return fmt::format("{}:{}", name, net::Address::split(address, net::kLinkPort).second);
}

}  // namespace

Options::Options(xseg::Config given) : config(std::move(given)) {
  node.contact.address = config.text("advertise");
  node.contact.client_address = config.text("client-address");
  node.contact.instance = config.text("instance");
  node.contact.name =
      config.has("node-name") ? config.text("node-name") : default_name(node.contact.address);
  node.contact.zone = config.text("zone");
  node.contact.host = xseg::hash_key(xseg::boot_id(), 0);
  node.is_spare = config.has("spare");
  node.elasticity = {.max_nodes = config.number("max-nodes"),
                     .min_nodes = config.number("min-nodes"),
                     .grows_to_min_nodes = config.has("min-nodes"),
                     .busy_rate = config.number("busy-rate"),
                     .split_after = config.duration("split-after"),
                     .leave_after = config.duration("leave-after"),
                     .has_provisioner = !provisioner.empty(),
                     .provision_timeout = config.duration("provision-timeout")};
  if (config.has("min-nodes") && node.elasticity.is_on() &&
      node.elasticity.min_nodes > node.elasticity.max_nodes)
    throw xseg::UsageError("--min-nodes is above --max-nodes");
  for (const std::string& prefix : config.list("strong-prefix"))
    overrides_.push_back({prefix, ring::Consistency::kStrong});
  for (const std::string& prefix : config.list("eventual-prefix"))
    overrides_.push_back({prefix, ring::Consistency::kEventual});
  std::ranges::sort(overrides_, {}, &ring::Rules::Override::prefix);
  const auto twice = std::ranges::adjacent_find(overrides_, {}, &ring::Rules::Override::prefix);
  if (twice != overrides_.end()) {
    throw xseg::UsageError(
        fmt::format("the prefix {} is given twice", xseg::quoted(twice->prefix)));
  }
  if (overrides_.size() > kMaxOverrides) {
    throw xseg::UsageError(fmt::format("a ring takes at most {} prefixes", kMaxOverrides));
  }
  check_address("--advertise", node.contact.address);
  check_address("--client-address", node.contact.client_address);

  // Check that a list with this node in it would be valid, and could be stored.
  ring::Contact contact = node.contact;
  contact.token = 1;
  const ring::List alone = first_list(contact, {.overrides = overrides_});
  if (const std::optional<std::string> problem = validation_error(alone))
    throw xseg::UsageError(*problem);
  json_of(alone, false);
}

void Options::look_up_client_ip(const ring::List* saved) {
  ring::Contact& contact = node.contact;
  const std::optional<size_t> self =
      saved != nullptr ? saved->find_at(contact.address) : std::nullopt;
  if (self && saved->members[*self].contact.client_address == contact.client_address) {
    contact.client_ip = saved->members[*self].contact.client_ip;
    return;
  }
  const net::Address address = net::Address::resolve(contact.client_address, 0).front();
  contact.client_ip = net::Address::split(address.text(), 0).first;
}

void Options::resolve_rules(const ring::List* list, bool is_restart) {
  const uint64_t largest_value = node.rules.largest_value;
  ring::Rules& rules = node.rules = list != nullptr ? list->rules : ring::Rules();
  const bool must_agree = list != nullptr && !list->members.empty();
  const auto set = [&](auto& rule, const auto& wanted, const std::string& of_the_ring) {
    if (must_agree && !is_restart && rule != wanted) {
      throw xseg::Error(fmt::format(
          "the ring has {}, and all its nodes must agree. Give the same, or stop every node first.",
          of_the_ring));
    }
    rule = wanted;
  };
  set(rules.largest_value, largest_value, "-I " + xseg::size_text(rules.largest_value));
  if (config.has("lease")) {
    set(rules.lease, std::chrono::ceil<std::chrono::milliseconds>(config.duration("lease")),
        fmt::format("--lease {}ms", rules.lease.count()));
  }
  if (config.has("consistency")) {
    const bool is_strong = rules.consistency == ring::Consistency::kStrong;
    set(rules.consistency, config.choice<ring::Consistency>("consistency"),
        is_strong ? "--consistency strong" : "--consistency eventual");
  }
  if (!overrides_.empty())
    set(rules.overrides, overrides_, "other --strong-prefix and --eventual-prefix");
  if (config.has("copies")) rules.copies = config.number("copies");
  if (config.has("cells")) rules.cells_per_node = config.number("cells");
  node.op_timeout = std::max<Time>(node.op_timeout, rules.lease * 5 / 2);
}

}  // namespace replicator

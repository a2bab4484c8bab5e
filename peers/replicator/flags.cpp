#include "peers/replicator/flags.hpp"

#include <fmt/core.h>

#include "peers/common/net/address.hpp"
#include "peers/common/ring/flaws.hpp"
#include "peers/common/ring/list_json.hpp"
#include "xseg/command_line.hpp"

namespace replicator {
namespace {

constexpr size_t kMostOverrides = 256;

// The first IP address of a place that is to be published.
std::string ip_of(const std::string& flag, const std::string& place) {
  const net::Address address = net::Address::resolve(place, 0).front();
  if (address.is_wildcard()) {
    throw xseg::UsageError(fmt::format(
        "{} {} names no host that others could reach. Give an address or a name of this host.",
        flag, xseg::quoted(place)));
  }
  return net::Address::split(address.text(), 0).first;
}

}  // namespace

Flags::Flags(xseg::Config given) : config(std::move(given)) {
  node.contact.address = config.text("advertise");
  node.contact.client_address = config.text("client-address");
  node.contact.instance = config.text("instance");
  node.is_spare = config.has("spare");
  node.elasticity = {.most_members = config.number("max-nodes"),
                     .least_members = config.number("min-nodes"),
                     .busy_rate = config.number("busy-rate"),
                     .split_after = config.duration("split-after"),
                     .leave_after = config.duration("leave-after"),
                     .has_provisioner = !provisioner.line.empty(),
                     .provision_timeout = config.duration("provision-timeout")};
  if (config.has("min-nodes") && node.elasticity.least_members > node.elasticity.most_members)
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
  if (overrides_.size() > kMostOverrides) {
    throw xseg::UsageError(fmt::format("a ring takes at most {} prefixes", kMostOverrides));
  }
  net::Address::split(node.contact.address, 0);
  net::Address::split(node.contact.client_address, 0);
  ip_of("--advertise", node.contact.address);
  node.contact.client_ip = ip_of("--client-address", node.contact.client_address);

  ring::Contact contact = node.contact;
  contact.token = 1;
  const ring::List alone = first_list(contact, {.overrides = overrides_});
  if (const std::optional<std::string> flaw = flaw_in(alone)) throw xseg::UsageError(*flaw);
  json_of(alone, false);
}

void Flags::settle_rules(const ring::List* list, bool is_back) {
  const uint64_t largest_value = node.rules.largest_value;
  ring::Rules& rules = node.rules = list != nullptr ? list->rules : ring::Rules();
  const bool is_bound = list != nullptr && !list->members.empty();
  const auto set = [&](auto& rule, const auto& wanted, const std::string& of_the_ring) {
    if (is_bound && !is_back && rule != wanted) {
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
  node.patience = std::max<Time>(node.patience, rules.lease * 5 / 2);
}

}  // namespace replicator

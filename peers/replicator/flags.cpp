#include "peers/replicator/flags.hpp"

#include <fmt/core.h>

#include "peers/common/net/address.hpp"
#include "peers/common/ring/flaws.hpp"
#include "peers/common/ring/list_json.hpp"
#include "xseg/limits.hpp"

namespace replicator {
namespace {

constexpr size_t kMostOverrides = 256;

void add_span(CLI::App& app, const std::string& flag, Time& target, const std::string& help) {
  const auto take = [flag, &target](const std::string& text) {
    target = xseg::read_duration(flag, text, xseg::limits::kLongestSpan);
    if (target < std::chrono::milliseconds(100))
      throw xseg::UsageError(flag + " takes at least 100ms");
  };
  xseg::add_raw(app, flag, xseg::FlagValue::kRequired, take, help).takes("SECONDS");
}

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

void Flags::add_to(CLI::App& app) {
  xseg::set_description(app, "Makes the cache at --next a node of a ring, once it is plugged in.");
  store.add_to(app);
  xseg::add_text(app, "--remote", remote, "The port of the bridge to the other nodes")
      .shows_default();
  xseg::add_text(app, "--advertise", node.contact.address, "Where other nodes reach that bridge")
      .takes("HOST:PORT")
      .required();
  xseg::add_text(app, "--client-address", node.contact.client_address,
                 "Where clients reach this node")
      .takes("HOST:PORT")
      .required();
  xseg::add_switch(app, "--spare", node.is_spare, "Join only when a split needs a node");
  xseg::add_switch(app, "--join-only", only_joins, "Refuse to found a ring");
  xseg::add_duration(app, "--lease", lease_,
                     std::chrono::duration_cast<std::chrono::seconds>(ring::Rules::kLongestLease),
                     "The silence after which a node's backup takes over (default 1.2)");
  xseg::add_choice(app, "--consistency", {"strong", "eventual"}, "For the ring (default strong)",
                   [this](size_t word) { consistency_ = static_cast<ring::Consistency>(word); });
  for (const ring::Consistency model : {ring::Consistency::kStrong, ring::Consistency::kEventual}) {
    xseg::add_repeated(
        app, model == ring::Consistency::kStrong ? "--strong-prefix" : "--eventual-prefix",
        [this, model](const std::string& prefix) {
          overrides_.push_back({prefix, model});
        },
        "Keys that have this model, whatever the ring's");
  }
  add_elasticity_to(app);
  xseg::add_number(app, "--supervisor", supervisor, 1, INT32_MAX,
                   "The process to stop once the node has left");
  files.add_flag(app);
}

void Flags::add_elasticity_to(CLI::App& app) {
  Elasticity& elasticity = node.elasticity;
  xseg::add_number(app, "--max-nodes", elasticity.most_members, 1, ring::List::kMostMembers,
                   "Let the ring grow by itself up to this size, and shrink");
  xseg::add_number(app, "--min-nodes", least_members_, 1, ring::List::kMostMembers,
                   "The size that it shrinks to (default 2)");
  xseg::add_number(app, "--busy-rate", elasticity.busy_rate, 1, UINT32_MAX,
                   "Requests a second that make a node too busy (default 200000)");
  add_span(app, "--split-after", elasticity.split_after,
           "How long a node is pressed before it splits (default 30)");
  add_span(app, "--leave-after", elasticity.leave_after,
           "How long a node is idle before it leaves (default 600)");
  xseg::add_text(app, "--provisioner", provisioner.line,
                 "A command that creates and releases nodes");
  add_span(app, "--provision-timeout", elasticity.provision_timeout,
           "How long that, and a new node, may take (default 300)");
  xseg::add_repeated(app, "--node-flag", provisioner.node_flags,
                     "A flag for the nodes that it creates");
  xseg::add_text(app, "--instance", node.contact.instance,
                 "The name under which this node was created");
}

void Flags::check() {
  Elasticity& elasticity = node.elasticity;
  elasticity.has_provisioner = !provisioner.line.empty();
  if (elasticity.is_on() && least_members_ > elasticity.most_members)
    throw xseg::UsageError("--min-nodes is above --max-nodes");
  elasticity.least_members = least_members_.value_or(elasticity.least_members);
  if (lease_.count() >= 0 && lease_ < ring::Rules::kShortestLease) {
    throw xseg::UsageError(
        fmt::format("--lease takes at least {}ms", ring::Rules::kShortestLease.count()));
  }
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
  if (lease_.count() >= 0) {
    set(rules.lease, std::chrono::ceil<std::chrono::milliseconds>(lease_),
        fmt::format("--lease {}ms", rules.lease.count()));
  }
  if (consistency_) {
    const bool is_strong = rules.consistency == ring::Consistency::kStrong;
    set(rules.consistency, *consistency_,
        is_strong ? "--consistency strong" : "--consistency eventual");
  }
  if (!overrides_.empty())
    set(rules.overrides, overrides_, "other --strong-prefix and --eventual-prefix");
  node.patience = std::max<Time>(node.patience, rules.lease * 5 / 2);
}

}  // namespace replicator

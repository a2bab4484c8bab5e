#pragma once

#include <string>

#include "peers/common/items/settings.hpp"
#include "peers/common/ring/list.hpp"
#include "peers/common/ring_store/settings.hpp"
#include "xseg/settings/manifest.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace replicator {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  using ring::Rules;
  const xseg::ValueType nodes = number(1, ring::List::kMaxMembers);
  const xseg::ValueType span = duration(100ms, xseg::limits::kLongestSpan);
  const xseg::ValueType models = choice({"strong", "eventual"});
  // The ring's list records these when the node joins it.
  const xseg::SettingDetails fixed{.reload = xseg::Reload::kRestart};
  const xseg::SettingDetails local{.reload = xseg::Reload::kRestart, .is_local = true};
  const xseg::SettingDetails elastic{.needs = {"max-nodes"}};
  return {
    .summary = "Makes the cache at --next a node of a ring, once it is plugged in.",
    .groups = {
      ring::store_settings(),
      {"A ring", {"ring"}, {
        {"--advertise", text("HOST[:PORT]"), kRequired, "The address that other nodes are told. "
         "skerry's default is --ring-listen, unless that is every address.", local},
        {"--client-address", text("HOST[:PORT]"), kRequired, "The address that clients are told. "
         "skerry's default comes from -l, -p and --advertise.", local},
        {"--node-name", text("NAME"), "(the host's name and the port of --advertise)", "Identifies the "
         "node across restarts and addresses. No two running nodes may have the same.", local},
        {"--weight", number(1, UINT32_MAX), "(-m, in MiB)", "The node's share of the cells is in "
         "proportion to this.", fixed},
        {"--copies", number(1, Rules::kMaxCopies), std::to_string(Rules().copies), "How many nodes keep "
         "each item. It is for a new ring, and `skerry ring set` changes it.", fixed},
        {"--cells", number(1, Rules::kMaxCellsPerNode), std::to_string(Rules().cells_per_node), "Into about how many "
         "parts for each node the ring is cut. Neighbouring parts with the same holders are one cell. It is for a new ring, and `skerry ring set` changes it.", fixed},
        {"--spare", kSwitch, "", "The node serves clients, but takes cells only for a split, or in "
         "place of a node that has died or has its name.", local},
        {"--join-only", kSwitch, "", "Refuses to found a ring.", fixed},
        {"--lease", duration(Rules::kMinLease, Rules::kMaxLease),
         std::to_string(Rules().lease.count()) + "ms", "The silence after which a backup takes "
         "over. The default is for a new ring: a node that joins one takes the ring's.", fixed},
        {"--consistency", models, models.choices.at(static_cast<size_t>(Rules().consistency)),
         "The ring's model. The default is for a new ring: a node that joins one takes the ring's.",
         fixed},
        {"--strong-prefix", repeated("PREFIX"), "(the ring's)", "Keys that are strong, whatever "
         "the ring's model is. Repeat it for more. The longest prefix that fits a key decides.", fixed},
        {"--eventual-prefix", repeated("PREFIX"), "(the ring's)", "The same for eventual keys.",
         fixed}}},
      items::remote_item_settings(),
      {"Growing and shrinking", {"ring"}, {
        {"--max-nodes", nodes, "", "Lets the ring grow by itself up to this size, and shrink."},
        {"--min-nodes", nodes, "2", "The size that the ring shrinks down to. If it is given, a smaller "
         "ring also grows to it."},
        {"--busy-rate", number(1, UINT32_MAX), "200000", "The requests a second that its own cache "
         "serves, less those for its busiest key, above which a node is overloaded.", elastic},
        {"--split-after", span, "30", "How long a node is overloaded before it adds a node.", elastic},
        {"--leave-after", span, "600", "How long a node stays under an eighth of the busy rate "
         "before it leaves.", {.needs = {"max-nodes", "provisioner"}}},
        {"--provisioner", text("COMMAND"), "",
         "Makes a node when there is no spare, and releases it afterwards."},
        {"--provision-timeout", span, "300", "How long that command may run, and a new node may "
         "take to appear.", {.needs = {"provisioner"}}},
        {"--instance", text("NAME"), "", "Among the flags that a provisioner is given: the name "
         "under which it makes the node.", local}}}},
    .flags = {
      {"--remote", text("PORT"), "synapsed", "The port of the bridge to the other nodes."},
      {"--node-flag", repeated("FLAG"), "", "A flag for the nodes that the provisioner makes."},
      xseg::supervisor_setting()}};
}
// clang-format on

}  // namespace replicator

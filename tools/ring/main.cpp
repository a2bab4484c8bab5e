// skerry-ring: shows and changes a ring, as `skerry ring`.
//
// It is a program of its own so that `skerry`, which runs as long as its server, need not load
// etcd's client and the libraries behind it.

#include <csignal>

#include "peers/common/net/settings.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring_store/settings.hpp"
#include "tools/ring/commands.hpp"
#include "tools/ring/survey/local_secret.hpp"
#include "xseg/settings/flags.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace skerry::ring_tool {
namespace {

using xseg::Config;

// The settings of skerry-synapsed that secure its links.
xseg::Manifest bridge_manifest() {
  return {.groups = {net::link_security_settings(), net::insecure_setting()}};
}

Ring open_ring(const Config& config) {
  std::signal(SIGPIPE, SIG_IGN);
  const ring::ListStoreSettings store = ring::read_store_settings(config);
  Config bridge(bridge_manifest());
  bridge.copy_from(config);
  return {store.location,
          ring::ListStore::open(store),
          {Executable::beside_skerry("skerry-synapsed"), bridge.flags()},
          bridge.flags().empty() ? open_local_secret(store.location) : xseg::Fd()};
}

// Declares a subcommand. Each one takes the settings for reaching the list store and the nodes,
// under the same names as `skerry`.
xseg::Tool subcommand(const char* name, const char* summary, std::vector<xseg::Setting> flags,
                      const std::function<void(const Config&)>& act) {
  flags.push_back(xseg::opened_files_setting());
  flags.back().help.clear();  // The store's settings read it, but no supervisor gives it here.
  xseg::Manifest manifest{.summary = summary, .groups = {ring::store_settings()}, .flags = flags};
  for (const xseg::Setting& setting : net::link_security_settings().settings)
    manifest.add({"To ask the nodes", {}, {setting.as_in_skerry()}});
  manifest.add({"To ask the nodes",
                {},
                {{"--insecure", xseg::types::kSwitch, "",
                  "Lets a link with no secret or certificate go beyond loopback."}}});
  for (xseg::Group& group : manifest.groups) {
    for (xseg::Setting& setting : group.settings) {
      setting.reload = xseg::Reload::kNothing;
      setting.restarts_to_toggle = false;
    }
  }
  return {name, manifest, act};
}

ring::Id node_id(const Config& config) {
  if (const std::optional<ring::Id> id = ring::Id::parse(config.text("ID"))) return *id;
  throw xseg::UsageError(xseg::quoted(config.text("ID")) +
                         " is no node's id. Those are such as 2 or 2.5.");
}

void print_list(const Config& config) {
  if (const auto list = open_ring(config).store->load()) std::puts(json_of(*list, true).c_str());
}

void require_force(const Config& config) {
  if (config.has("force")) return;
  throw xseg::UsageError(
      "a node that is removed while it still serves can give old values. Make sure that it is "
      "dead, and add --force.");
}

void change_rules(const Config& config) {
  const auto given = [&](const char* name) {
    return config.has(name) ? std::optional(config.number(name)) : std::nullopt;
  };
  if (!given("copies") && !given("cells")) throw xseg::UsageError("give --copies or --cells");
  set_rules(open_ring(config), given("copies"), given("cells"));
}

xseg::Tool tool() {
  using namespace xseg::types;
  const xseg::Setting id{"ID", text("ID"), kRequired, "The node, such as 2 or 2.5."};
  return {
      .name = "skerry ring",
      .manifest =
          {"Shows and changes a ring. To ask its nodes, it needs what secures their links."},
      .subcommands = {
          subcommand("status", "Shows the nodes, and whether every cell has all its copies.",
                     {{"--json", kSwitch, "", "Prints JSON."}},
                     [](const Config& c) { show_status(open_ring(c), c.has("json")); }),
          subcommand("list", "Prints the ring's list as JSON, or nothing if there is none.", {},
                     print_list),
          subcommand("split", "Adds a spare or a new node, with the id after this node's.", {id},
                     [](const Config& c) { split(open_ring(c), node_id(c)); }),
          subcommand("leave", "Has a node hand its cells over, and stop.", {id},
                     [](const Config& c) { leave(open_ring(c), node_id(c)); }),
          subcommand(
              "set", "Changes the number of copies or cells, while the ring serves.",
              {{"--copies", number(1, ring::Rules::kMaxCopies), "", "Copies of each item."},
               {"--cells", number(1, ring::Rules::kMaxCellsPerNode), "", "Cells for each node."}},
              change_rules),
          subcommand("remove", "Gives up one dead node, with no wait.",
                     {id, {"--force", kSwitch, "", "The node is known to be dead."}},
                     [](const Config& c) {
                       require_force(c);
                       remove(open_ring(c), node_id(c));
                     }),
          subcommand("reset", "Gives up every node that does not answer.",
                     {{"--force", kSwitch, "", "Those nodes are known to be dead."}},
                     [](const Config& c) {
                       require_force(c);
                       reset(open_ring(c));
                     })}};
}

}  // namespace
}  // namespace skerry::ring_tool

int main(int argc, char** argv) { return xseg::run_tool(skerry::ring_tool::tool(), argc, argv); }

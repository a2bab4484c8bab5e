#include <map>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/ring/changes.hpp"
#include "peers/common/ring/health.hpp"
#include "peers/common/ring/shares.hpp"
#include "peers/common/ring/topics.hpp"
#include "peers/common/terminal/text.hpp"
#include "tools/ring/commands.hpp"

namespace skerry::ring_tool {
namespace {

using Json = nlohmann::ordered_json;

// Raise it when a field changes its meaning or is removed, but not for a new field.
constexpr int kStatusFormat = 1;

// A node's "state". If the node did not answer, this also adds a warning.
std::string state_of(const NodeReply& reply, const std::string& name, const char* if_alive,
                     Json& warnings) {
  const std::string node = name + " at " + reply.node.address;
  if (reply.is_alive()) return if_alive;
  if (reply.kind == NodeReply::Kind::kLinkRefused) {
    warnings.push_back("cannot ask " + node + ": " + reply.text);
    return "unknown";
  }
  const bool is_other = reply.kind == NodeReply::Kind::kOk;
  warnings.push_back(node +
                     " is out of reach: " + (is_other ? "another node runs there" : reply.text));
  return "unreachable";
}

// A failed member that holds no cell is only waiting to be removed. So is one that has come back as
// another member, with the same id.
std::vector<size_t> shown_members(const ring::List& list) {
  std::vector<size_t> shown;
  for (size_t member = 0; member < list.members.size(); ++member) {
    const auto has_its_id = [&](const ring::Member& other) {
      return other.is_live() && other.id == list.members[member].id;
    };
    if (list.members[member].is_live() ||
        (list.holds_any_cell(member) && std::ranges::none_of(list.members, has_its_id))) {
      shown.push_back(member);
    }
  }
  return shown;
}

// Whether some cell would stay without a master, if the members that did not answer stay away.
bool needs_reset(ring::List list, std::span<const NodeReply> replies) {
  ++list.version;
  for (const NodeReply& reply : replies) {
    if (reply.kind == NodeReply::Kind::kLinkRefused) return false;
    const std::optional<size_t> member = list.find(reply.node.token);
    if (member && !reply.is_alive()) fail(list, *member, ring::Liveness::kSilent);
  }
  return ring::Health(list).without_master != 0 &&
         (list.live_members() == 0 ||
          !outnumbers_failed_members(list, [](size_t /*member*/) { return true; }));
}

void warn_of_shared_hosts(const ring::List& list, Json& warnings) {
  std::map<size_t, size_t> pairs;
  for (const ring::Cell& cell : list.cells) {
    const uint64_t host = list.members[cell.master()].contact.host;
    for (const size_t backup : std::span(cell.holders.data(), cell.holders.size()).subspan(1)) {
      if (host != 0 && host == list.members[backup].contact.host)
        pairs.emplace(cell.master(), backup);
    }
  }
  for (const auto& [master, backup] : pairs) {
    warnings.push_back(fmt::format("node {} and its backup, node {}, are on the same host",
                                   list.members[master].id.text(), list.members[backup].id.text()));
  }
}

Json node_of(const ring::List& list, size_t index, const ring::Share& share, const NodeReply& reply,
             bool lacks_masters, Json& warnings) {
  const ring::Member& member = list.members[index];
  const bool can_serve =
      reply.is_alive() && reply.stats()["open"] != 0 && (share.held > 0 || !lacks_masters);
  const char* const if_alive = !can_serve ? "waiting" : member.is_leaving ? "leaving" : "serving";
  return {{"id", member.id.text()},
          {"address", member.contact.client_address},
          {"range", share.range ? Json{share.range->first, share.range->last} : Json()},
          {"items", reply.is_alive() ? Json(reply.stats()["items"]) : Json()},
          {"state", state_of(reply, "node " + member.id.text(), if_alive, warnings)},
          {"backup", share.backup ? Json(list.members[*share.backup].id.text()) : Json()},
          {"ring_address", member.contact.address},
          {"name", member.contact.name},
          {"zone", member.contact.zone},
          {"weight", member.contact.weight},
          {"cells", share.cells},
          {"share", share.mastered},
          {"held", share.held}};
}

void warn_of_cells(const ring::List& list, const ring::Health& health, Json& warnings) {
  const auto warn = [&](size_t cells, std::string_view problem) {
    if (cells != 0)
      warnings.push_back(fmt::format("{} of {} cells have {}", cells, list.cells.size(), problem));
  };
  warn(health.without_master, "no master");
  if (list.members.empty()) {
    warnings.push_back("the ring has no node");
  } else if (list.members.size() == 1 && list.rules.copies > 1) {
    warnings.push_back("a lone node has no backup");
  } else {
    warn(health.short_of_copies, "too few copies");
  }
  warn(health.sharing_a_zone, "two copies in one zone");
  warn_of_shared_hosts(list, warnings);
  const auto has_zone = [](const ring::Member& member) { return !member.contact.zone.empty(); };
  if (std::ranges::none_of(list.members, has_zone)) return;
  for (const ring::Member& member : list.members) {
    if (member.is_live() && !has_zone(member))
      warnings.push_back(fmt::format("node {} has no --zone, and others have", member.id.text()));
  }
}

// The JSON of `skerry ring status`. `replies` are those of `shown_members`, and then of the spares.
Json status_of(const ring::List& list, std::span<const NodeReply> replies) {
  const ring::Health health(list);
  const std::vector<ring::Share> shares = shares_of(list);
  Json nodes = Json::array();
  Json spares = Json::array();
  Json warnings = Json::array();
  bool is_healthy = !list.members.empty() && health.short_of_copies == 0 && health.moving == 0;
  for (const size_t member : shown_members(list)) {
    nodes.push_back(node_of(list, member, shares[member], replies[nodes.size()],
                            health.without_master != 0, warnings));
    is_healthy &= nodes.back()["state"] == "serving" || nodes.back()["state"] == "leaving";
  }
  for (const NodeReply& reply : replies.subspan(nodes.size())) {
    spares.push_back({{"address", reply.node.client_address},
                      {"ring_address", reply.node.address},
                      {"name", reply.node.name},
                      {"zone", reply.node.zone},
                      {"state", state_of(reply, "the spare", "waiting", warnings)}});
  }
  warn_of_cells(list, health, warnings);
  for (const ring::Instance& instance : list.instances) {
    if (instance.is_retired)
      warnings.push_back("the provisioner has yet to release " + instance.name);
  }
  const bool is_stuck = needs_reset(list, replies.first(nodes.size()));
  if (is_stuck) {
    warnings.push_back(
        "too few nodes are left to give the lost cells away. Start the missing nodes under their "
        "names. If they are dead, run `skerry ring reset --force`.");
  }
  return {{"format", kStatusFormat},
          {"version", list.version},
          {"healthy", is_healthy},
          {"needs_reset", is_stuck},
          {"copies", list.rules.copies},
          {"imbalance", health.imbalance},
          {"cells",
           {{"total", list.cells.size()},
            {"without_master", health.without_master},
            {"short_of_copies", health.short_of_copies},
            {"sharing_a_zone", health.sharing_a_zone},
            {"moving", health.moving},
            {"moving_share", health.moving_share}}},
          {"nodes", nodes},
          {"spares", spares},
          {"move", health.moving != 0 ? Json(text_of_moves(health)) : Json()},
          {"warnings", warnings}};
}

std::string text_of(const Json& status) {
  const auto field = [](const Json& json) -> std::string {
    const std::string text = json.is_string() ? json.get<std::string>() : json.dump();
    return json.is_null() || text.empty() ? "-" : text;
  };
  const auto percent = [](double share) { return fmt::format("{:.1f}%", 100 * share); };
  std::vector<terminal::Row> rows{
      {"node", "address", "state", "name", "zone", "cells", "share", "held", "items"}};
  for (const Json& node : status["nodes"]) {
    rows.push_back({node["id"], node["address"], node["state"], node["name"], field(node["zone"]),
                    field(node["cells"]), percent(node["share"]), percent(node["held"]),
                    field(node["items"])});
  }
  for (const Json& spare : status["spares"])
    rows.push_back(
        {"spare", spare["address"], spare["state"], spare["name"], field(spare["zone"])});
  std::string text =
      fmt::format("version {}, {}, --copies {}, imbalance {:.2f}\n\n{}", field(status["version"]),
                  status["healthy"] == true ? "healthy" : "not healthy", field(status["copies"]),
                  status["imbalance"].get<double>(), terminal::table_text(rows));
  if (!status["move"].is_null() || !status["warnings"].empty()) text += '\n';
  if (!status["move"].is_null()) text += field(status["move"]) + '\n';
  for (const Json& warning : status["warnings"])
    text += "warning: " + terminal::printable(field(warning)) + '\n';
  return text;
}

}  // namespace

// A node counts the items of the cells that it has when it is asked. So if the list changes
// meanwhile, the nodes are asked again.
void show_status(const Ring& ring, bool as_json) {
  std::shared_ptr<const ring::List> list = ring.load();
  std::vector<NodeReply> replies;
  for (int tries = 3;;) {
    std::vector<ring::Contact> nodes;
    for (const size_t member : shown_members(*list)) nodes.push_back(list->members[member].contact);
    nodes.insert(nodes.end(), list->spares.begin(), list->spares.end());
    replies = ring.ask(nodes, ring::kItemCountTopic);
    std::shared_ptr<const ring::List> later = ring.load();
    if (later->version == list->version || --tries == 0) break;
    list = std::move(later);
  }
  const Json status = status_of(*list, replies);
  terminal::print(as_json ? status.dump(2, ' ', true, Json::error_handler_t::replace) + '\n'
                          : text_of(status));
}

}  // namespace skerry::ring_tool

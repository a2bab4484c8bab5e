#include <fmt/core.h>
#include <nlohmann/json.hpp>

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

// Nodes on one machine may have different addresses, but they have the same boot id.
bool share_host(const NodeReply& one, const NodeReply& other) {
  const auto host_of = [](const std::string& place) { return place.substr(0, place.rfind(':')); };
  const uint64_t boot = one.stats()["boot"];
  return host_of(one.node.address) == host_of(other.node.address) ||
         (boot != 0 && boot == other.stats()["boot"]);
}

// The JSON of `skerry ring status`. `replies` has an element for each of `list.contacts()`.
Json status_of(const ring::List& list, std::span<const NodeReply> replies) {
  Json nodes = Json::array();
  Json spares = Json::array();
  Json warnings = Json::array();
  bool is_healthy = list.members.size() > 1 && list.is_in_sync();
  for (size_t index = 0; index < list.members.size(); ++index) {
    const NodeReply& reply = replies[index];
    const std::string id = list.members[index].id.text();
    const size_t backup = list.backup_of(index);
    const std::string backup_id = list.members[backup].id.text();
    const ring::Range range = list.range_of(index);
    const bool can_serve = reply.is_alive() && reply.stats()["open"] != 0;
    const char* const if_serving = list.members[index].is_leaving ? "leaving" : "serving";
    is_healthy &= can_serve;
    nodes.push_back(
        {{"id", id},
         {"address", reply.node.client_address},
         {"range", {range.first, range.last}},
         {"items", reply.is_alive() ? Json(reply.stats()["items"]) : Json()},
         {"state", state_of(reply, "node " + id, can_serve ? if_serving : "waiting", warnings)},
         {"backup", list.unbacked_part_of(index) ? Json() : Json(backup_id)},
         {"ring_address", reply.node.address}});
    if (backup != index && share_host(reply, replies[backup])) {
      warnings.push_back(
          fmt::format("node {} and its backup, node {}, are on the same host", id, backup_id));
    }
  }
  for (const NodeReply& reply : replies.subspan(list.members.size(), list.spares.size())) {
    spares.push_back({{"address", reply.node.client_address},
                      {"ring_address", reply.node.address},
                      {"state", state_of(reply, "the spare", "waiting", warnings)}});
  }
  if (list.members.size() < 2)
    warnings.push_back(nodes.empty() ? "the ring has no node" : "a lone node has no backup");
  for (const ring::Instance& instance : list.instances) {
    if (instance.is_retired)
      warnings.push_back("the provisioner has yet to release " + instance.name);
  }
  return {{"format", kStatusFormat}, {"version", list.version},
          {"healthy", is_healthy},   {"nodes", nodes},
          {"spares", spares},        {"move", list.move ? Json(ring::text_of_move(list)) : Json()},
          {"warnings", warnings}};
}

std::string text_of(const Json& status) {
  const auto cell = [](const Json& json) {
    return json.is_null() ? "-" : json.is_string() ? json.get<std::string>() : json.dump();
  };
  std::vector<terminal::Row> rows{
      {"node", "address", "state", "range", "share", "items", "backup"}};
  for (const Json& node : status["nodes"]) {
    const ring::Range range{node["range"][0], node["range"][1]};
    rows.push_back({node["id"], node["address"], node["state"],
                    fmt::format("{:016x}-{:016x}", range.first, range.last),
                    fmt::format("{:.1f}%", 100 * static_cast<double>(range.span()) / 0x1p64),
                    cell(node["items"]), cell(node["backup"])});
  }
  for (const Json& spare : status["spares"])
    rows.push_back({"spare", spare["address"], spare["state"]});
  std::string text = fmt::format("version {}, {}\n\n{}", cell(status["version"]),
                                 status["healthy"] == true ? "healthy" : "not healthy",
                                 terminal::table_text(rows));
  if (!status["move"].is_null() || !status["warnings"].empty()) text += '\n';
  if (!status["move"].is_null()) text += cell(status["move"]) + '\n';
  for (const Json& warning : status["warnings"])
    text += "warning: " + terminal::printable(cell(warning)) + '\n';
  return text;
}

}  // namespace

// A node counts the items of the range that it has when it is asked. So if the list changes
// meanwhile, the nodes are asked again.
void show_status(const Ring& ring, bool as_json) {
  std::shared_ptr<const ring::List> list = ring.load();
  std::vector<NodeReply> replies;
  for (int tries = 3;;) {
    replies = ring.ask(list->contacts(), ring::kItemCountTopic);
    std::shared_ptr<const ring::List> later = ring.load();
    if (later->version == list->version || --tries == 0) break;
    list = std::move(later);
  }
  const Json status = status_of(*list, replies);
  terminal::print(as_json ? status.dump(2, ' ', true, Json::error_handler_t::replace) + '\n'
                          : text_of(status));
}

}  // namespace skerry::ring_tool

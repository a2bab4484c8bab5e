#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/ring/topics.hpp"
#include "peers/common/terminal/text.hpp"
#include "tools/ring/orders.hpp"
#include "tools/ring/survey/survey.hpp"

namespace skerry::ring_tool {
namespace {

using Json = nlohmann::ordered_json;

// Rises when a field changes its meaning or goes away. New fields do not change it.
constexpr int kStatusFormat = 1;

class Status {
 public:
  // `findings` are for the list's contacts.
  Status(const ring::List& list, std::vector<Finding> findings)
      : list_(list), findings_(std::move(findings)) {}

  Json json() {
    Json nodes = Json::array();
    for (size_t member = 0; member < list_.members.size(); ++member)
      nodes.push_back(json_of(member));
    Json spares = Json::array();
    for (size_t spare = 0; spare < list_.spares.size(); ++spare) {
      const ring::Contact& node = list_.spares[spare];
      spares.push_back({{"address", node.client_address},
                        {"ring_address", node.address},
                        {"state", state_of(node, findings_[list_.members.size() + spare],
                                           "the spare", "waiting")}});
    }
    if (list_.members.size() < 2)
      warnings_.emplace_back(nodes.empty() ? "the ring has no node" : "a lone node has no backup");
    for (const ring::Instance& instance : list_.instances) {
      if (instance.is_retired)
        warnings_.push_back(fmt::format("the provisioner has yet to release {}", instance.name));
    }
    const bool is_healthy = list_.members.size() > 1 && list_.is_in_step() && are_all_serving_;
    return {
        {"format", kStatusFormat}, {"version", list_.version},
        {"healthy", is_healthy},   {"nodes", nodes},
        {"spares", spares},        {"move", list_.move ? Json(ring::text_of_move(list_)) : Json()},
        {"warnings", warnings_}};
  }

 private:
  std::string state_of(const ring::Contact& node, const Finding& finding, const std::string& name,
                       const std::string& if_alive) {
    if (finding.is_from(node)) return if_alive;
    if (finding.kind == Finding::Kind::kRefusal) {
      warnings_.push_back(fmt::format("cannot ask {} at {}: {}", name, node.address, finding.text));
      return "unknown";
    }
    warnings_.push_back(fmt::format(
        "{} at {} is out of reach: {}", name, node.address,
        finding.kind == Finding::Kind::kAnswer ? "another node runs there" : finding.text));
    return "unreachable";
  }

  Json json_of(size_t index) {
    const ring::Member& member = list_.members[index];
    const ring::Member& guardian = list_.members[list_.guardian_of(index)];
    const Finding& finding = findings_[index];
    const bool is_alive = finding.is_from(member.contact);
    const bool is_open = is_alive && finding.figures()["open"] != 0;
    const std::string state = state_of(member.contact, finding, "node " + member.id.text(),
                                       !is_open            ? "waiting"
                                       : member.is_leaving ? "leaving"
                                                           : "serving");
    are_all_serving_ &= is_open;
    if (&guardian != &member && share_host(member.contact, guardian.contact)) {
      warnings_.push_back(fmt::format("node {} and its backup, node {}, are on the same host",
                                      member.id.text(), guardian.id.text()));
    }
    const ring::Range range = list_.range_of(index);
    return {{"id", member.id.text()},
            {"address", member.contact.client_address},
            {"range", {range.first, range.last}},
            {"items", is_alive ? Json(finding.figures()["items"]) : Json()},
            {"state", state},
            {"backup", list_.unbacked_part_of(index) ? Json() : Json(guardian.id.text())},
            {"ring_address", member.contact.address}};
  }

  // Nodes of one machine may have different addresses, but not different boots.
  bool share_host(const ring::Contact& one, const ring::Contact& other) const {
    const auto host_of = [](const ring::Contact& node) {
      return node.address.substr(0, node.address.rfind(':'));
    };
    const auto boot_of = [this](const ring::Contact& node) {
      return findings_[*list_.find(node.token)].figures()["boot"];
    };
    return host_of(one) == host_of(other) || (boot_of(one) != 0 && boot_of(one) == boot_of(other));
  }

  const ring::List& list_;
  std::vector<Finding> findings_;
  std::vector<std::string> warnings_;
  bool are_all_serving_ = true;
};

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

// Counts are of the ranges that the nodes have when they are asked, so it tries for a list that
// holds still.
void show_status(const Ring& ring, bool as_json) {
  std::shared_ptr<const ring::List> list = ring.load();
  std::vector<Finding> findings;
  for (int tries = 3;;) {
    std::vector<std::string> addresses;
    for (const ring::Contact& node : list->contacts()) addresses.push_back(node.address);
    findings = ring.ask(addresses, ring::kCensusTopic);
    std::shared_ptr<const ring::List> later = ring.load();
    if (later->version == list->version || --tries == 0) break;
    list = std::move(later);
  }
  const Json status = Status(*list, std::move(findings)).json();
  terminal::print(as_json ? status.dump(2, ' ', true, Json::error_handler_t::replace) + '\n'
                          : text_of(status));
}

}  // namespace skerry::ring_tool

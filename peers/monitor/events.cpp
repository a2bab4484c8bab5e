#include "peers/monitor/events.hpp"

#include <fmt/format.h>

#include "peers/monitor/json.hpp"
#include "peers/monitor/probe.hpp"

namespace monitor {
namespace {

std::string text_in(const Json& object, const char* name) {
  const auto found = object.find(name);
  return found != object.end() && found->is_string() ? found->get<std::string>() : "";
}

}  // namespace

void EventLog::add(int64_t time_ms, std::string text, bool is_trouble) {
  if (events_.size() == kLength) events_.pop_front();
  events_.push_back({time_ms, std::move(text), is_trouble});
}

void EventLog::observe_ports(std::span<const xseg::PortReport> ports, int64_t time_ms) {
  using xseg::PortState;
  const std::map<std::string, Port> before = std::exchange(ports_, {});
  for (const xseg::PortReport& port : ports) {
    if (port.is_anonymous || port.latest.has(xseg::kOnlyAsks)) continue;
    ports_[port.name] = {port.state, port.restarts};
    const auto found = before.find(port.name);
    if (found == before.end()) continue;
    const Port& old = found->second;
    if (port.restarts > old.restarts) {
      add(time_ms, port.name + " was restarted", false);
    } else if (old.state == PortState::kStalled && port.state == PortState::kServing) {
      add(time_ms, port.name + " serves again", false);
    }
    if (port.state != old.state && has_failed(port))
      add(time_ms, fmt::format("{} is {}", port.name, name_of(port.state)), true);
  }
}

void EventLog::compare(const std::optional<Members>& before, const Members& now,
                       const std::string& down, int64_t time_ms) {
  for (const auto& [name, member] : now) {
    const bool is_known = before && before->contains(name);
    const bool was_down = is_known && before->at(name).state == down;
    if (before && !is_known) add(time_ms, name + " has joined", false);
    if (member.state == down && !was_down) add(time_ms, fmt::format("{} is {}", name, down), true);
    if (member.state != down && was_down) add(time_ms, name + " is back", false);
  }
}

void EventLog::observe_ring(const std::string& map, int64_t time_ms) {
  Json ring = parse_object(map);
  if (!ring["nodes"].is_array()) return;
  Members now;
  for (const Json& node : ring["nodes"]) {
    const std::string id = text_in(node, "id");
    // A node calls itself unreachable when it cannot reach the others, which have their own events.
    const std::string state = id == text_in(ring, "self") ? "" : text_in(node, "state");
    now[fmt::format("node {} at {}", id, text_in(node, "address"))] = {id, state};
  }
  const Json& left = ring["left"];
  for (const auto& [name, node] : nodes_.value_or(Members())) {
    if (now.contains(name)) continue;
    const bool has_left =
        node.state == "leaving" || std::find(left.begin(), left.end(), Json(node.id)) != left.end();
    add(time_ms, name + (has_left ? " has left" : " is lost"), !has_left);
  }
  compare(nodes_, now, "unreachable", time_ms);
  nodes_ = std::move(now);
}

void EventLog::observe_servers(const std::string& report, int64_t time_ms) {
  Json proxy = parse_object(report);
  if (!proxy["servers"].is_array()) return;
  Members now;
  for (const Json& server : proxy["servers"])
    now["the server " + text_in(server, "address")] = {"", text_in(server, "state")};
  for (const auto& [name, server] : servers_.value_or(Members()))
    if (!now.contains(name)) add(time_ms, name + " has left", false);
  compare(servers_, now, "down", time_ms);
  servers_ = std::move(now);
}

}  // namespace monitor

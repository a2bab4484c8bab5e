#include "peers/replicator/reports.hpp"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/items/topics.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/health.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/shares.hpp"
#include "peers/common/ring/topics.hpp"

namespace replicator {
namespace {

using Json = nlohmann::ordered_json;

// The format version of the report and the map. Raise it when a field changes its meaning or is
// removed.
constexpr int kReportVersion = 1;
constexpr size_t kListedInMap = 16;  // Of the cells that are down, and of the nodes that left.

Json id_of(const ring::Member* member) {
  return member != nullptr ? Json(member->id.text()) : Json();
}

bool is_reachable(const ring::Member& member, const Node& own, const LinkPool& links) {
  return &member == own.view().self
             ? own.is_in_touch()
             : member.is_live() && links.is_reachable(member.contact.address);
}

Json hex_of(const std::optional<ring::Range>& range, Hash ring::Range::*end) {
  return range ? Json(fmt::format("{:016x}", *range.*end)) : Json();
}

std::string report_of(const Node& node) {
  const View& view = node.view();
  static constexpr ring::Share kNoShare;
  const std::vector<ring::Share> shares =
      view.list ? shares_of(*view.list) : std::vector<ring::Share>();
  const ring::Share& share = view.index < shares.size() ? shares[view.index] : kNoShare;
  return Json{{"version", kReportVersion},
              {"id", id_of(view.self)},
              {"name", node.contact().name},
              {"zone", node.contact().zone},
              {"serving", node.can_serve()},
              {"cells", share.cells},
              {"range", share.range ? Json(fmt::format("{:016x}-{:016x}", share.range->first,
                                                       share.range->last))
                                    : Json()},
              {"backed_by", id_of(share.backup ? &view.list->members[*share.backup] : nullptr)}}
      .dump();
}

// Why the node should get no clients. Empty if it is ready for them.
std::string_view why_not_ready(const Node& node) {
  const View& view = node.view();
  if (node.is_leaving()) return "it is leaving the ring";
  if (view.self != nullptr && !node.is_in_touch()) return "it has lost touch with the ring";
  if (view.self != nullptr)
    return view.cells.empty() && !view.stored.empty() ? "it is joining the ring" : "";
  if (view.list && is_spare(*view.list, node.token())) return "it is waiting to join the ring";
  // After a full stop, a StatefulSet starts the members that this node needs only once it is ready.
  const bool is_first_back =
      view.list && node.is_alone() && returning_member(*view.list, node.contact()) != nullptr;
  return is_first_back ? "" : "it is joining the ring";
}

// The first cells whose masters are out of reach.
Json cells_down(const Node& own, const LinkPool& links) {
  const ring::List& list = *own.view().list;
  Json cells = Json::array();
  for (const ring::Cell& cell : list.cells) {
    if (cells.size() == kListedInMap) break;
    const ring::Member& master = list.members[cell.master()];
    if (master.is_live() && links.is_reachable(master.contact.address)) continue;
    Json holders = Json::array();
    for (const size_t holder : cell.holders) holders.push_back(id_of(&list.members[holder]));
    cells.push_back({{"first", hex_of(list.range_of(cell), &ring::Range::first)},
                     {"last", hex_of(list.range_of(cell), &ring::Range::last)},
                     {"holders", holders}});
  }
  return cells;
}

// The ids of the latest members that left in good order, and were not lost.
Json latest_to_leave(const ring::List& list) {
  Json ids = Json::array();
  for (auto former = list.former_members.rbegin();
       former != list.former_members.rend() && ids.size() < kListedInMap; ++former) {
    if (former->was_handed_over) ids.push_back(former->id.text());
  }
  return ids;
}

std::string map_of(const Node& own, const LinkPool& links) {
  const ring::List& list = *own.view().list;
  const std::vector<ring::Share> shares = shares_of(list);
  Json nodes = Json::array();
  for (size_t index = 0; index < list.members.size(); ++index) {
    const ring::Member& member = list.members[index];
    const ring::Share& share = shares[index];
    if (!member.is_live() && share.cells == 0) continue;
    const char* const state = member.is_leaving ? "leaving" : "serving";
    nodes.push_back({{"id", member.id.text()},
                     {"address", member.contact.client_address},
                     {"zone", member.contact.zone},
                     {"share", share.mastered},
                     {"first", hex_of(share.range, &ring::Range::first)},
                     {"last", hex_of(share.range, &ring::Range::last)},
                     {"backup", id_of(share.backup ? &list.members[*share.backup] : nullptr)},
                     {"state", is_reachable(member, own, links) ? state : "unreachable"}});
  }
  Json spares = Json::array();
  for (const ring::Contact& spare : list.spares) spares.push_back(spare.client_address);
  const std::string moves = text_of_moves(ring::Health(list));
  return Json{{"version", kReportVersion},
              {"list_version", list.version},
              {"self", id_of(own.view().self)},
              {"nodes", nodes},
              {"spares", spares},
              {"cells_down", cells_down(own, links)},
              {"left", latest_to_leave(list)},
              {"move", moves.empty() ? Json() : Json(moves)}}
      .dump(-1, ' ', true, Json::error_handler_t::replace);
}

ring::NodeDirectory directory_of(const Node& own, const LinkPool& links) {
  const ring::List& list = *own.view().list;
  ring::NodeDirectory directory{.version = list.version, .entries = {}};
  for (const ring::Member& member : list.members) {
    const ring::Contact& node = member.contact;
    if (!member.is_staying() || node.client_ip.empty()) continue;
    try {
      const auto [host, port] = net::Address::split(node.client_address, net::kDefaultPort);
      directory.entries.push_back({host, node.client_ip, port, is_reachable(member, own, links)});
    } catch (const xseg::Error&) {
      // Skip a malformed address, which no client could use either.
    }
  }
  return directory;
}

// Answers ring::kNodeStateTopic or ring::kItemCountTopic.
Xjob<> answer_node_state(const PeerContext& peer, CacheClient& cache, xseg::Request request) {
  items::Stats stats;
  if (request.key() == ring::kItemCountTopic && !peer.view().mastered.empty()) {
    const std::optional<uint64_t> items = co_await cache.items_in(peer.view().mastered);
    if (!items) co_return peer.respond(std::move(request), xseg::Status::kUnavailable);
    stats.set("items", *items);
  }
  stats.set("ring", peer.view().list->ring);
  stats.set("token", peer.node->token());
  stats.set("format", ring::kListFormat);
  stats.set("version", peer.view().version);
  stats.set("open", peer.node->can_serve() ? 1 : 0);
  peer.respond(std::move(request), xseg::Status::kOk, stats.text());
}

}  // namespace

void answer_report_topic(const PeerContext& peer, const LinkPool& links, CacheClient& cache,
                         xseg::Request request) {
  using enum xseg::Status;
  const Node& node = *peer.node;
  const ring::List* const list = node.view().list.get();
  const std::string_view topic = request.key();
  const bool asks_state = topic == ring::kNodeStateTopic || topic == ring::kItemCountTopic;
  if (topic == xseg::kReportTopic) {
    peer.respond(std::move(request), kOk, report_of(node));
  } else if (topic == xseg::kReadyTopic && !why_not_ready(node).empty()) {
    peer.respond(std::move(request), kDenied, why_not_ready(node));
  } else if (topic != ring::kNodesTopic && topic != ring::kOwnerTopic && topic != ring::kMapTopic &&
             !asks_state) {
    peer.endpoint().forward(std::move(request));
  } else if (list == nullptr || (topic == ring::kOwnerTopic && list->members.empty())) {
    peer.respond(std::move(request), kUnavailable);
  } else if (asks_state) {
    peer.loop->spawn(answer_node_state(peer, cache, std::move(request)));
  } else if (topic == ring::kOwnerTopic) {
    const ring::Member& master =
        list->members[list->cell_of(ring::hash_of(request.value())).master()];
    peer.respond(std::move(request), kOk, master.contact.client_address);
  } else {
    peer.respond(std::move(request), kOk,
                 topic == ring::kMapTopic ? map_of(node, links) : directory_of(node, links).text());
  }
}

void answer_elasticache_key(const Node& node, const LinkPool& links, xseg::Loop& loop,
                            xseg::Request request) {
  using enum xseg::Status;
  xseg::Endpoint& endpoint = loop.endpoint();
  if (request.writes()) {
    return endpoint.respond(
        std::move(request),
        {kServerError, "CLIENT_ERROR this key lists the ring's nodes, and cannot be changed"});
  }
  if (!node.view().list) return endpoint.respond(std::move(request), {.status = kUnavailable});
  const std::string config = directory_of(node, links).elasticache_config();
  const bool gives_value = !request.command().has(xseg::kNoValue);
  endpoint.respond(std::move(request), {.status = kOk,
                                        .value = gives_value ? config : std::string_view(),
                                        .cas = node.view().version,
                                        .number = config.size(),
                                        .last_access = loop.now(),
                                        .marks = xseg::kKeepNoCopy});
}

}  // namespace replicator

#include "peers/replicator/reports.hpp"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/items/topics.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/topics.hpp"
#include "xseg/os/process.hpp"

namespace replicator {
namespace {

using Json = nlohmann::ordered_json;

// The format version of the report and the map. Raise it when a field changes its meaning or is
// removed.
constexpr int kReportVersion = 1;

Json id_of(const ring::Member* member) {
  return member != nullptr ? Json(member->id.text()) : Json();
}

bool is_reachable(const ring::Member& member, const Node& own, const LinkPool& links) {
  return &member == own.view().self ? own.is_confirmed_member()
                                    : links.is_reachable(member.contact.address);
}

std::string report_of(const Node& node) {
  const View& view = node.view();
  return Json{{"version", kReportVersion},
              {"id", id_of(view.self)},
              {"serving", node.can_serve()},
              {"range", view.range ? Json(fmt::format("{:016x}-{:016x}", view.range->first,
                                                      view.range->last))
                                   : Json()},
              {"backup_of", id_of(view.predecessor)},
              {"backed_by", view.is_backed ? id_of(view.backup) : Json()}}
      .dump();
}

// Why the node should get no clients. Empty if it is ready for them.
std::string_view why_not_ready(const Node& node) {
  const View& view = node.view();
  if (node.is_leaving()) return "it is leaving the ring";
  if (view.self != nullptr)
    return node.is_confirmed_member() ? "" : "it has lost touch with the ring";
  const bool is_spare =
      view.list && std::ranges::count(view.list->spares, node.token(), &ring::Contact::token) != 0;
  return is_spare ? "it is waiting to join the ring" : "it is joining the ring";
}

std::string map_of(const Node& own, const LinkPool& links) {
  const ring::List& list = *own.view().list;
  Json nodes = Json::array();
  for (size_t index = 0; index < list.members.size(); ++index) {
    const ring::Member& member = list.members[index];
    const ring::Range range = list.range_of(index);
    const bool is_backed = !list.unbacked_part_of(index);
    const char* const state = member.is_leaving ? "leaving" : "serving";
    nodes.push_back({{"id", member.id.text()},
                     {"address", member.contact.client_address},
                     {"first", fmt::format("{:016x}", range.first)},
                     {"last", fmt::format("{:016x}", range.last)},
                     {"backup", id_of(is_backed ? &list.members[list.backup_of(index)] : nullptr)},
                     {"state", is_reachable(member, own, links) ? state : "unreachable"}});
  }
  Json spares = Json::array();
  for (const ring::Contact& spare : list.spares) spares.push_back(spare.client_address);
  return Json{{"version", kReportVersion},
              {"list_version", list.version},
              {"self", id_of(own.view().self)},
              {"nodes", nodes},
              {"spares", spares},
              {"move", list.move ? Json(ring::text_of_move(list)) : Json()}}
      .dump(-1, ' ', true, Json::error_handler_t::replace);
}

ring::NodeDirectory directory_of(const Node& own, const LinkPool& links) {
  const ring::List& list = *own.view().list;
  ring::NodeDirectory directory{.version = list.version, .entries = {}};
  for (const ring::Member& member : list.members) {
    const ring::Contact& node = member.contact;
    if (member.is_leaving || node.client_ip.empty()) continue;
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
  if (request.key() == ring::kItemCountTopic && peer.view().range) {
    const std::optional<uint64_t> items = co_await cache.items_in(*peer.view().range);
    if (!items) co_return peer.respond(std::move(request), xseg::Status::kUnavailable);
    stats.set("items", *items);
  }
  stats.set("ring", peer.view().list->ring);
  stats.set("token", peer.node->token());
  if (const std::string boot = xseg::boot_id(); !boot.empty())
    stats.set("boot", xseg::hash_key(boot, 0));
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
    const ring::Member& master = list->members[list->master_of(ring::hash_of(request.value()))];
    peer.respond(std::move(request), kOk, master.contact.client_address);
  } else {
    peer.respond(std::move(request), kOk,
                 topic == ring::kMapTopic ? map_of(node, links) : directory_of(node, links).text());
  }
}

void answer_elasticache_key(const PeerContext& peer, const LinkPool& links, xseg::Request request) {
  if (request.writes()) {
    return peer.respond(std::move(request), xseg::Status::kServerError,
                        "CLIENT_ERROR this key lists the ring's nodes, and cannot be changed");
  }
  if (!peer.view().list) return peer.respond(std::move(request), xseg::Status::kUnavailable);
  const std::string config = directory_of(*peer.node, links).elasticache_config();
  const bool gives_value = !request.command().has(xseg::kNoValue);
  peer.endpoint().respond(std::move(request), {.status = xseg::Status::kOk,
                                               .value = gives_value ? config : std::string_view(),
                                               .cas = peer.view().list->version,
                                               .number = config.size(),
                                               .last_access = peer.loop->now(),
                                               .marks = xseg::kKeepNoCopy});
}

}  // namespace replicator

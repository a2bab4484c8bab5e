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

// Of the report and the map. It rises when a field changes its meaning or goes away.
constexpr int kReportVersion = 1;

Json id_of(const ring::Member* member) {
  return member != nullptr ? Json(member->id.text()) : Json();
}

bool is_in_reach(const ring::Member& member, const Node& own, const Links& links) {
  return &member == own.view().self ? own.is_listed() : links.is_in_reach(member.contact.address);
}

}  // namespace

std::string report_of(const Node& node) {
  const View& view = node.view();
  return Json{{"version", kReportVersion},
              {"id", id_of(view.self)},
              {"serving", node.is_open()},
              {"range", view.range ? Json(fmt::format("{:016x}-{:016x}", view.range->first,
                                                      view.range->last))
                                   : Json()},
              {"backup_of", id_of(view.ward)},
              {"backed_by", view.is_backed ? id_of(view.guardian) : Json()}}
      .dump();
}

std::string_view objection_of(const Node& node) {
  const View& view = node.view();
  if (node.is_leaving()) return "it is leaving the ring";
  if (view.self != nullptr) return node.is_listed() ? "" : "it has lost touch with the ring";
  const bool is_spare =
      view.list && std::ranges::count(view.list->spares, node.token(), &ring::Contact::token) != 0;
  return is_spare ? "it is waiting to join the ring" : "it is joining the ring";
}

std::string map_of(const Node& own, const Links& links) {
  const ring::List& list = *own.view().list;
  Json nodes = Json::array();
  for (size_t index = 0; index < list.members.size(); ++index) {
    const ring::Member& member = list.members[index];
    const ring::Range range = list.range_of(index);
    const bool is_backed = !list.unbacked_part_of(index);
    const char* const state = member.is_leaving ? "leaving" : "serving";
    nodes.push_back(
        {{"id", member.id.text()},
         {"address", member.contact.client_address},
         {"first", fmt::format("{:016x}", range.first)},
         {"last", fmt::format("{:016x}", range.last)},
         {"backup", id_of(is_backed ? &list.members[list.guardian_of(index)] : nullptr)},
         {"state", is_in_reach(member, own, links) ? state : "unreachable"}});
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

ring::NodeDirectory directory_of(const Node& own, const Links& links) {
  const ring::List& list = *own.view().list;
  ring::NodeDirectory directory{.version = list.version, .entries = {}};
  for (const ring::Member& member : list.members) {
    const ring::Contact& node = member.contact;
    if (member.is_leaving || node.client_ip.empty()) continue;
    try {
      const auto [host, port] = net::Address::split(node.client_address, net::kDefaultPort);
      directory.entries.push_back({host, node.client_ip, port, is_in_reach(member, own, links)});
    } catch (const xseg::Error&) {
      // No client could use it either.
    }
  }
  return directory;
}

void answer_elasticache_key(const Workshop& shop, const Links& links, xseg::Request request) {
  if (request.writes()) {
    return shop.respond(std::move(request), xseg::Status::kServerError,
                        "CLIENT_ERROR this key lists the ring's nodes, and cannot be changed");
  }
  if (!shop.view().list) return shop.respond(std::move(request), xseg::Status::kUnavailable);
  const std::string config = directory_of(*shop.node, links).elasticache_config();
  const bool gives_value = !request.command().has(xseg::kNoValue);
  shop.loop.endpoint().respond(std::move(request),
                               {.status = xseg::Status::kOk,
                                .value = gives_value ? config : std::string_view(),
                                .cas = shop.view().list->version,
                                .number = config.size(),
                                .last_access = shop.loop.now(),
                                .marks = xseg::kKeepNoCopy});
}

void tell_owner(const Workshop& shop, xseg::Request request) {
  const ring::List& list = *shop.view().list;
  if (list.members.empty()) return shop.respond(std::move(request), xseg::Status::kUnavailable);
  const ring::Member& master = list.members[list.master_of(ring::hash_of(request.value()))];
  shop.respond(std::move(request), xseg::Status::kOk, master.contact.client_address);
}

Xjob<> tell_standing(Workshop& shop, Chores& chores, xseg::Request request) {
  items::Stats figures;
  if (request.key() == ring::kCensusTopic && shop.view().range) {
    const std::optional<uint64_t> items = co_await chores.items_in(*shop.view().range);
    if (!items) co_return shop.respond(std::move(request), xseg::Status::kUnavailable);
    figures.set("items", *items);
  }
  figures.set("ring", shop.view().list->ring);
  figures.set("token", shop.node->token());
  if (const std::string boot = xseg::boot_id(); !boot.empty())
    figures.set("boot", xseg::hash_key(boot, 0));
  figures.set("version", shop.view().version);
  figures.set("open", shop.node->is_open() ? 1 : 0);
  shop.respond(std::move(request), xseg::Status::kOk, figures.text());
}

}  // namespace replicator

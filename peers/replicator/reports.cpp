#include "peers/replicator/reports.hpp"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/items/topics.hpp"
#include "peers/common/net/places.hpp"
#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/topics.hpp"
#include "xseg/os/process.hpp"

namespace replicator {

std::string report_of(const Node& node) {
  using Json = nlohmann::ordered_json;
  const View& view = node.view();
  const auto id_of = [](const ring::Member* member) {
    return member != nullptr ? Json(member->id.text()) : Json();
  };
  return Json{{"id", id_of(view.self)},
              {"serving", node.is_open()},
              {"range", view.range ? Json(fmt::format("{:016x}-{:016x}", view.range->first,
                                                      view.range->last))
                                   : Json()},
              {"backup_of", id_of(view.ward)},
              {"backed_by", view.is_backed ? id_of(view.guardian) : Json()}}
      .dump();
}

std::string directory_of(const Node& own, const Links& links) {
  const ring::List& list = *own.view().list;
  ring::Directory directory{.version = list.version, .entries = {}};
  for (const ring::Member& member : list.members) {
    const ring::Contact& node = member.contact;
    if (member.is_leaving || node.client_ip.empty()) continue;
    try {
      const auto [host, port] = net::Address::split(node.client_address, net::kDefaultPort);
      const bool is_in_reach =
          &member == own.view().self ? own.is_listed() : links.is_in_reach(node.address);
      directory.entries.push_back({host, node.client_ip, port, is_in_reach});
    } catch (const xseg::Error&) {
      // No client could use it either.
    }
  }
  return directory.text();
}

void tell_owner(const Workshop& shop, xseg::Request request) {
  const ring::List& list = *shop.view().list;
  if (list.members.empty()) return shop.respond(std::move(request), xseg::Status::kUnavailable);
  const ring::Member& master = list.members[list.master_of(ring::hash_of(request.command().value))];
  shop.respond(std::move(request), xseg::Status::kOk, master.contact.client_address);
}

Xjob<> tell_standing(Workshop& shop, Chores& chores, xseg::Request request) {
  items::Figures figures;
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

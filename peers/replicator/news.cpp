#include "peers/replicator/news.hpp"

#include <fmt/core.h>

#include "peers/common/ring/changes.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

const ring::Member* same_in(const ring::List& list, const ring::Member& member) {
  const std::optional<size_t> index = list.find(member.id);
  const bool is_same = index && list.members[*index].contact.token == member.contact.token;
  return is_same ? &list.members[*index] : nullptr;
}

void tell(const ring::Member& member, std::string_view what) {
  xseg::log(xseg::Level::kWarning,
            fmt::format("node {} at {} {}", member.id.text(), member.contact.address, what));
}

}  // namespace

void note_news(const Workshop& shop, const ring::List* old, const ring::List& list) {
  shop.loop.counters().set(Counter("list_version"), list.version);
  shop.loop.counters().set(Counter("members"), list.members.size());
  if (old == nullptr) return;
  for (const ring::Member& member : old->members) {
    if (same_in(list, member) != nullptr) continue;
    const bool has_left = list.has_handed_over(member.contact) || member.is_leaving;
    shop.count(has_left ? Counter("leaves") : Counter("failovers"));
    if (has_left || list.members.empty()) {
      tell(member, has_left ? "has left" : "is lost");
    } else {
      tell(member, fmt::format("is lost, and node {} has its range",
                               list.members[list.master_of(member.last)].id.text()));
    }
  }
  for (const ring::Member& member : list.members) {
    const ring::Member* const before = same_in(*old, member);
    if (!member.losses.empty() && member.losses.back().version > old->version) {
      tell(member, "has got a range that had no copy left, which starts empty");
    }
    if (before != nullptr) continue;
    if (old->members.empty()) {
      tell(member, "starts the ring again");
    } else if (seat_at(*old, member.contact.address) != nullptr) {
      shop.count(Counter("returns"));
      tell(member, "is back");
    } else {
      shop.count(Counter("splits"));
      tell(member, fmt::format("has joined, by a split of node {}",
                               old->members[old->master_of(member.last)].id.text()));
    }
  }
}

}  // namespace replicator

#include "peers/replicator/membership_log.hpp"

#include <fmt/core.h>

#include "peers/common/ring/changes.hpp"
#include "xseg/log.hpp"

namespace replicator {
namespace {

void log_member(const ring::Member& member, std::string_view what) {
  xseg::log(xseg::Level::kWarning,
            fmt::format("node {} at {} {}", member.id.text(), member.contact.address, what));
}

}  // namespace

void log_membership_changes(const PeerContext& peer, const ring::List* old,
                            const ring::List& list) {
  peer.loop->counters().set(Counter("list_version"), list.version);
  peer.loop->counters().set(Counter("members"), list.members.size());
  if (old == nullptr) return;
  for (const ring::Member& member : old->members) {
    if (list.contains(member)) continue;
    const bool has_left = list.has_handed_over(member.contact) || member.is_leaving;
    peer.count(has_left ? Counter("leaves") : Counter("failovers"));
    if (has_left || list.members.empty()) {
      log_member(member, has_left ? "has left" : "is lost");
    } else {
      log_member(member, fmt::format("is lost, and node {} has its range",
                                     list.members[list.master_of(member.last)].id.text()));
    }
  }
  for (const ring::Member& member : list.members) {
    if (!member.losses.empty() && member.losses.back().version > old->version) {
      log_member(member, "has got a range that had no copy left, which starts empty");
    }
    if (old->contains(member)) continue;
    if (old->members.empty()) {
      log_member(member, "starts the ring again");
    } else if (returning_member(*old, member.contact.address) != nullptr) {
      peer.count(Counter("returns"));
      log_member(member, "is back");
    } else {
      peer.count(Counter("splits"));
      log_member(member, fmt::format("has joined, by a split of node {}",
                                     old->members[old->master_of(member.last)].id.text()));
    }
  }
}

}  // namespace replicator

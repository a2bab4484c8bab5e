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

void log_membership_changes(const PeerContext& peer, const ring::List& old,
                            const ring::List& list) {
  for (const ring::Member& member : old.members) {
    if (!member.is_live() || list.has_live(member)) continue;
    const bool has_left = list.has_handed_over(member.contact.token) || member.is_leaving;
    peer.count(has_left ? Counter("leaves") : Counter("failovers"));
    log_member(member, has_left ? "has left" : "is lost");
  }
  for (const ring::Member& member : list.members) {
    if (!member.is_live() || old.has_live(member)) continue;
    if (old.members.empty()) {
      log_member(member, "starts the ring again");
    } else if (old.find(member.id) || returning_member(old, member.contact) != nullptr) {
      peer.count(Counter("returns"));
      log_member(member, "is back");
    } else {
      peer.count(Counter("splits"));
      log_member(member, "has joined");
    }
  }
  const ring::RangeSet lost =
      list.ranges_where([&](const ring::Cell& cell) { return cell.lost_in > old.version; });
  if (lost.empty()) return;
  xseg::log(
      xseg::Level::kWarning,
      fmt::format("{:.1f}% of the ring had no copy left, and starts empty", 100 * lost.share()));
}

void log_other_rules(const ring::Rules& given, const ring::Rules& rings) {
  const auto differs = [](std::string_view flag, size_t own, size_t theirs) {
    if (own == theirs) return false;
    xseg::log(
        xseg::Level::kWarning,
        fmt::format("the ring has {} {}, which holds in place of this node's {}. `skerry ring "
                    "set` changes it.",
                    flag, theirs, own));
    return true;
  };
  const bool copies_differ = differs("--copies", given.copies, rings.copies);
  if (differs("--cells", given.cells_per_node, rings.cells_per_node) || copies_differ) return;
  xseg::log(xseg::Level::kWarning,
            "the ring's lease, consistency or -I is not as given here, and the ring's holds");
}

}  // namespace replicator

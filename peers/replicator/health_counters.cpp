#include "peers/replicator/health_counters.hpp"

#include <cmath>

#include "peers/common/ring/health.hpp"

namespace replicator {

void publish_health(const PeerContext& peer, const LinkPool& links, const ring::List& list) {
  const ring::Health health(list);
  std::vector<bool> is_in_reach;
  is_in_reach.reserve(list.members.size());
  for (const ring::Member& member : list.members)
    is_in_reach.push_back(member.is_live() && links.is_reachable(member.contact.address));
  const auto without_master = std::ranges::count_if(
      list.cells, [&](const ring::Cell& cell) { return !is_in_reach[cell.master()]; });
  const auto short_of_copies = std::ranges::count_if(list.cells, [&](const ring::Cell& cell) {
    return std::cmp_less(
        std::ranges::count_if(cell.holders, [&](size_t each) { return is_in_reach[each]; }),
        list.rules.copies);
  });
  const xseg::Counters counters = peer.loop->counters();
  counters.set(Counter("list_version"), list.version);
  counters.set(Counter("members"), list.live_members());
  counters.set(Counter("cells"), list.cells.size());
  counters.set(Counter("cells_without_master"), static_cast<uint64_t>(without_master));
  counters.set(Counter("cells_short_of_copies"), static_cast<uint64_t>(short_of_copies));
  counters.set(Counter("cells_sharing_a_zone"), health.sharing_a_zone);
  counters.set(Counter("cells_moving"), health.moving);
  counters.set(Counter("imbalance_percent"),
               static_cast<uint64_t>(std::lround(100 * health.imbalance)));
}

}  // namespace replicator

#include "peers/proxy/snapshot.hpp"

namespace proxy {
namespace {

Verdict wait_unless(bool is_useless) { return is_useless ? Verdict::kFail : Verdict::kWait; }

}  // namespace

std::optional<BackendId> Snapshot::leader(const Holders& holders) const {
  std::optional<BackendId> best;
  for (const BackendId id : holders) {
    if (backends[id].phase < Phase::kJoining) continue;
    if (!best || backends[id].rank < backends[*best].rank) best = id;
  }
  return best;
}

Holders Snapshot::readers(const Holders& holders, bool prefers_own_zone) const {
  const auto cost = [&](BackendId id) {
    return std::pair(!(prefers_own_zone && backends[id].is_in_own_zone), backends[id].rank);
  };
  Holders sorted;
  for (std::optional<BackendId> best;; sorted.add(*std::exchange(best, std::nullopt))) {
    for (const BackendId id : holders) {
      if (backends[id].can_read() && !sorted.has(id) && (!best || cost(id) < cost(*best)))
        best = id;
    }
    if (!best) return sorted;
  }
}

// The leader's miss is final, unless a holder is being refilled. Then the leader may itself have
// come back only a little earlier.
std::optional<BackendId> Snapshot::next_reader(const Holders& holders, BackendId missed,
                                               bool prefers_own_zone, xseg::Seconds now) const {
  const bool has_refill =
      std::ranges::any_of(holders, [&](BackendId id) { return is_refilling(id, now); });
  if (!has_refill && leader(holders) == missed) return std::nullopt;
  const Holders order = readers(holders, prefers_own_zone);
  const BackendId* const position = std::ranges::find(order, missed);
  if (position == order.end() || position + 1 == order.end()) return std::nullopt;
  return position[1];
}

Verdict Snapshot::may_read(const Holders& holders, bool has_lease) const {
  if (holders.empty()) return wait_unless(is_stuck);
  if (std::ranges::none_of(holders, [this](BackendId id) { return backends[id].can_read(); })) {
    return wait_unless(is_stuck || std::ranges::none_of(holders, [this](BackendId id) {
                         return backends[id].is_expected();
                       }));
  }
  if (!has_lease || pause == Pause::kAll) return wait_unless(is_stuck);
  const std::optional<BackendId> first = leader(holders);
  return is_flushing || (first && backends[*first].is_connecting()) ? Verdict::kWait : Verdict::kGo;
}

Verdict Snapshot::may_write(const Holders& holders, bool has_lease) const {
  if (const Verdict verdict = may_read(holders, has_lease); verdict != Verdict::kGo) return verdict;
  if (pause == Pause::kWrites) return wait_unless(is_stuck);
  const std::optional<BackendId> first = leader(holders);
  for (const BackendId id : holders) {
    const BackendInfo& info = backends[id];
    const bool is_settled =
        id == first ? info.can_read() : info.phase == Phase::kOut || takes_writes(info.health);
    if (!is_settled)
      return wait_unless(info.is_overdue || (!can_eject && info.health == Health::kDown));
  }
  return Verdict::kGo;
}

}  // namespace proxy

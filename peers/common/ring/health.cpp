#include "peers/common/ring/health.hpp"

#include <fmt/core.h>

#include "peers/common/ring/shares.hpp"

namespace ring {
namespace {

bool shares_a_zone(const List& list, const Holders& holders) {
  return std::ranges::any_of(holders, [&](size_t member) {
    const auto zone_of = [&](size_t each) -> auto& { return list.members[each].contact.zone; };
    return !zone_of(member).empty() && std::ranges::count(holders, zone_of(member), zone_of) > 1;
  });
}

double highest_over_mean(const List& list, const std::vector<Share>& shares, double Share::*part) {
  double highest = 0;
  double all_shares = 0;
  double all_weights = 0;
  for (size_t member = 0; member < shares.size(); ++member) {
    if (!list.members[member].is_live()) continue;
    const auto weight = static_cast<double>(list.members[member].contact.weight);
    highest = std::max(highest, shares[member].*part / weight);
    all_shares += shares[member].*part;
    all_weights += weight;
  }
  return all_shares == 0 ? 1 : highest * all_weights / all_shares;
}

}  // namespace

Health::Health(const List& list) {
  for (const Cell& cell : list.cells) {
    const double share = list.range_of(cell).share();
    if (!list.has_master(cell)) ++without_master;
    if (!list.has_master(cell) || cell.holders.size() < list.rules.copies) ++short_of_copies;
    if (shares_a_zone(list, cell.holders)) ++sharing_a_zone;
    if (cell.is_moving()) ++moving;
    moving_share += cell.is_moving() ? share : 0;
  }
  const std::vector<Share> shares = shares_of(list);
  imbalance = highest_over_mean(list, shares, &Share::mastered);
  if (list.live_members() > list.rules.copies)
    imbalance = std::max(imbalance, highest_over_mean(list, shares, &Share::held));
}

// A failed member knows of at least the members that were admitted before it failed.
bool outnumbers_failed_members(const List& list, const std::function<bool(size_t)>& has_heard) {
  Version first_failure = kMaxVersion;
  for (const Member& member : list.members) {
    if (!member.is_live()) first_failure = std::min(first_failure, member.failed_in);
  }
  size_t known_to_them = 0;
  size_t maybe_with_them = 0;
  for (size_t index = 0; index < list.members.size(); ++index) {
    const Member& member = list.members[index];
    if (member.admitted != 0 && member.admitted < first_failure) ++known_to_them;
    if (member.is_live() ? !has_heard(index) : member.liveness == Liveness::kSilent)
      ++maybe_with_them;
  }
  return 2 * maybe_with_them <= known_to_them;
}

std::string text_of_moves(const Health& health) {
  if (health.moving == 0) return {};
  return fmt::format("{} {} moving, {:.1f}% of the ring", health.moving,
                     health.moving == 1 ? "cell is" : "cells are", 100 * health.moving_share);
}

}  // namespace ring

#include "peers/replicator/logic/view.hpp"

#include <algorithm>
#include <set>

namespace replicator {

using ring::Cell;

View::View(std::shared_ptr<const ring::List> of, ring::Token token)
    : list(std::move(of)),
      version(list->version),
      has_moves(list->has_moves()),
      are_all_leaving(std::ranges::none_of(list->members, &ring::Member::is_staying)),
      index(list->find(token).value_or(kNone)) {
  std::vector<size_t> live;
  for (size_t member = 0; member < list->members.size(); ++member) {
    last_failure = std::max(last_failure, list->members[member].failed_in);
    if (list->members[member].is_live()) live.push_back(member);
  }
  has_cell_without_master =
      last_failure != 0 && !std::ranges::all_of(list->cells, [this](const Cell& cell) {
        return list->has_master(cell);
      });
  if (index == kNone) return;
  self = &list->members[index];
  std::set<size_t> others;
  for (const Cell& cell : list->cells) {
    if (!holds(cell) && !ring::contains(cell.target, index)) continue;
    stored.add(list->range_of(cell));
    if (holds(cell)) cells.push_back(&cell);
    if (is_master_of(cell)) mastered.add(list->range_of(cell));
    if (is_master_of(cell) && cell.is_moving()) moving.add(list->range_of(cell));
    others.insert(cell.holders.begin(), cell.holders.end());
    others.insert(cell.target.begin(), cell.target.end());
  }
  if (!is_live()) return;
  const auto place = static_cast<size_t>(std::ranges::find(live, index) - live.begin());
  is_coordinator = place == 0;
  others.insert({live[(place + 1) % live.size()], live[(place + live.size() - 1) % live.size()]});
  others.erase(index);
  partners.assign(others.begin(), others.end());
}

}  // namespace replicator

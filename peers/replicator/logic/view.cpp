#include "peers/replicator/logic/view.hpp"

#include <algorithm>

namespace replicator {

View::View(std::shared_ptr<const ring::List> of, ring::Token token)
    : list(std::move(of)),
      version(list->version),
      is_in_step(list->is_in_step()),
      are_all_leaving(std::ranges::all_of(list->members, &ring::Member::is_leaving)) {
  if (const std::optional<size_t> found = list->find(token)) {
    index = *found;
    self = &list->members[index];
    range = list->range_of(index);
    kept = list->held_by(index);
    is_mover = list->move && list->move->mover == token;
  }
  if (self != nullptr && list->members.size() > 1) {
    guardian = &list->members[list->guardian_of(index)];
    ward = &list->members[list->ward_of(index)];
    backed = list->backed_part_of(index);
    ward_backed = list->backed_part_of(list->ward_of(index));
    is_ward_backed = !list->unbacked_part_of(list->ward_of(index));
    const std::optional<ring::Range> unbacked = list->unbacked_part_of(index);
    is_backed = !unbacked;
    if (unbacked && self->is_guarded) fills.push_back({guardian->contact, *unbacked});
  }
  if (!list->move) return;
  for (const ring::Fill& fill : fills_of_move(*list)) {
    if (is_mover) fills.push_back(fill);
    if (fill.to.token == token) kept = {fill.range.first, kept ? kept->last : fill.range.last};
  }
}

}  // namespace replicator

#include "peers/replicator/logic/view.hpp"

#include <algorithm>

namespace replicator {

// What a node holds always ends with its own range, and only the mover's range gets a new end. So
// any other member can gain hashes only before those that it already holds.
std::vector<Fill> fills_of_move(const ring::List& list) {
  ring::List after = list;
  finish_move(after);
  std::vector<Fill> fills;
  for (size_t member = 0; member < after.members.size(); ++member) {
    const ring::Contact& contact = after.members[member].contact;
    if (contact.token == list.move->mover) continue;
    std::optional<ring::Range> gain = after.held_by(member);
    if (const std::optional<size_t> before = list.find(after.members[member].id)) {
      const ring::Range held = list.held_by(*before);
      gain = gain->span() > held.span() ? gain->before(held.first) : std::nullopt;
    }
    if (gain) fills.push_back({contact, *gain, list.move->version});
  }
  return fills;
}

View::View(std::shared_ptr<const ring::List> of, ring::Token token)
    : list(std::move(of)),
      version(list->version),
      is_in_sync(list->is_in_sync()),
      are_all_leaving(std::ranges::all_of(list->members, &ring::Member::is_leaving)) {
  if (const std::optional<size_t> found = list->find(token)) {
    index = *found;
    self = &list->members[index];
    range = list->range_of(index);
    held = list->held_by(index);
    is_mover = list->move && list->move->mover == token;
  }
  if (self != nullptr && list->members.size() > 1) {
    backup = &list->members[list->backup_of(index)];
    predecessor = &list->members[list->predecessor_of(index)];
    backed = list->backed_part_of(index);
    backup_range = list->backed_part_of(list->predecessor_of(index));
    is_predecessor_backed = !list->unbacked_part_of(list->predecessor_of(index));
    const std::optional<ring::Range> unbacked = list->unbacked_part_of(index);
    is_backed = !unbacked;
    if (unbacked && self->needs_lease) fills.push_back({backup->contact, *unbacked});
  }
  if (!list->move) return;
  for (const Fill& fill : fills_of_move(*list)) {
    if (is_mover) fills.push_back(fill);
    if (fill.to.token == token) held = {fill.range.first, held ? held->last : fill.range.last};
  }
}

}  // namespace replicator

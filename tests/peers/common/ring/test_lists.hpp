#pragma once

#include "peers/common/ring/changes.hpp"
#include "tests/draws.hpp"

namespace ring {

// With `zones`, nodes are put in that many zones in turn.
inline Contact test_node(Token number, size_t zones = 0) {
  const std::string host = "host-" + std::to_string(number);
  return {.token = number,
          .address = host + ":7400",
          .client_address = host + ":11211",
          .name = host,
          .zone = zones == 0 ? "" : "zone-" + std::to_string(number % zones),
          .host = number};
}

inline void finish_moves(List& list) {
  for (Cell& cell : list.cells) {
    if (cell.is_moving()) finish_move(list, cell);
  }
}

// The list after a change, and after all the moves that follow from it.
inline List settled(const List& old, const std::function<void(List&)>& change) {
  List list = next_version(old, change);
  while (list.has_moves()) list = next_version(list, finish_moves);
  return list;
}

// The next version of the list, after a random valid change. Nodes have the tokens 1 to 12.
inline List after_any_change(const List& old, Draws& draws) {
  return next_version(old, [&](List& list) {
    const Contact node = test_node(draws.between(1, 12), 3);
    const std::optional<size_t> member = list.find(node.token);
    if (list.members.empty()) return found_ring(list, node);
    if (list.has_moves() && draws.one_in(2)) return finish_moves(list);
    if (draws.one_in(10)) return remove_failed_members(list);
    if (draws.one_in(20)) return set_cells_per_node(list, draws.between(1, 3));
    if (draws.one_in(20)) list.rules.copies = draws.between(1, 3);
    const size_t parent = draws.below(list.members.size());
    if (member && list.members[*member].liveness == Liveness::kSilent) {
      recover(list, *member);
    } else if (member && draws.one_in(3)) {
      fail(list, *member, Liveness::kSilent);
    } else if (member && draws.one_in(2)) {
      hand_over(list, *member);
    } else if (member) {
      decommission(list, *member);
    } else if (!is_spare(list, node.token) && draws.one_in(4)) {
      list.spares.push_back(node);
    } else if (returning_member(list, node) != nullptr) {
      readmit(list, node);
    } else if (can_split(list, parent)) {
      split(list, parent, node);
    }
  });
}

}  // namespace ring

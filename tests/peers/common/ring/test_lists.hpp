#pragma once

#include "peers/common/ring/changes.hpp"
#include "tests/draws.hpp"

namespace ring {

inline Contact test_node(Token number) {
  const std::string host = "host-" + std::to_string(number);
  return {number, host + ":7400", host + ":11211"};
}

// The next version of the list, after a random valid change. Nodes have the tokens 1 to 12.
inline List after_any_change(const List& old, Draws& draws) {
  List list = draft_of(old);
  const Contact node = test_node(draws.between(1, 12));
  const std::optional<size_t> member = list.find(node.token);
  if (list.members.empty()) {
    found_ring(list, node);
  } else if (list.move && !draws.one_in(4)) {
    finish_move(list);
  } else if (member && draws.one_in(8)) {
    remove_member(list, *member, draws.one_in(2));
  } else if (member && list.members.size() > 1 && may_begin_move(list)) {
    list.members[*member].is_leaving = true;
    begin_leave(list, *member);
  } else if (member && list.members.size() > 1) {
    set_needs_lease(list, *member, !draws.one_in(8));
    if (list.members[*member].needs_lease) set_backed(list, *member);
  } else if (!member && may_begin_move(list)) {
    const size_t parent = draws.below(list.members.size());
    if (returning_member(list, node.address) != nullptr) {
      begin_return(list, node);
    } else if (can_split(list, parent)) {
      begin_split(list, parent, node);
    }
  } else if (!member && !lists_non_member(list, node)) {
    list.spares.push_back(node);
  }
  return list;
}

}  // namespace ring

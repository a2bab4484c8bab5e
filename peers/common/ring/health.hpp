#pragma once

#include <functional>

#include "peers/common/ring/list.hpp"

namespace ring {

// What a list says of its ring's health. The counts are of cells.
struct Health {
  explicit Health(const List& list);

  size_t without_master = 0;
  size_t short_of_copies = 0;  // Those without a master too.
  size_t sharing_a_zone = 0;
  size_t moving = 0;
  double moving_share = 0;  // The part of the ring that has yet to move, from 0 to 1.
  // The highest load of a member, over that of an even ring. Load is the share of masters or of all
  // copies, for the member's weight. Where every member holds everything, only masters count.
  double imbalance = 1;
};

// Whether the failed members can be removed once they have been cut off for long enough. That needs
// so many members on this side that the others cannot be a majority of any list that they may have.
// `has_heard(member)` says whether a live member is known to have a list with all those failures.
bool outnumbers_failed_members(const List& list, const std::function<bool(size_t)>& has_heard);

// Describes the moves, as in "12 cells are moving, 3.1% of the ring". Empty if there are none.
std::string text_of_moves(const Health& health);

}  // namespace ring

#pragma once

#include "peers/common/ring/list.hpp"

namespace ring {

// Gives a target to each cell that should have other holders. The result depends only on the list.
//
// It first restores lost copies and empties the members that are leaving. It then puts a cell's
// copies in different zones, or failing that on different hosts. Once no move is under way, it
// evens out the members' shares by weight: of all copies, and of the masters. A cell with no holder
// gets a master at once, and is marked as lost.
//
// With one cell for each node, a member is master of the range up to its `last`, and the members
// after it are its backups.
void plan_moves(List& list);

}  // namespace ring

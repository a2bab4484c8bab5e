#pragma once

// The changes that can be made to a ring's list. Make them inside `next_version`, and commit its
// result by compare-and-swap. A change may renumber the members.

#include <functional>

#include "peers/common/ring/list.hpp"

namespace ring {

// Version 1 of a new ring's list, with the founder as its only member.
List first_list(const Contact& founder, const Rules& rules);
// A copy of the list with the next version number, with the change made, and with the moves that
// the planner then wants. It keeps the invariants of List.
List next_version(const List& list, const std::function<void(List&)>& change = {});

// Makes the founder master of the whole ring, in a list that has no member. A former member keeps
// its id.
void found_ring(List& list, const Contact& founder);
void set_cells_per_node(List& list, uint64_t cells);

// The former member with the node's address, or else its name. Null if there is none, if it may not
// return, or if its id or range no longer fits.
const FormerMember* returning_member(const List& list, const Contact& node);
// The member whose place a new node would take: the one at its address, or else with its name.
std::optional<size_t> predecessor_of(const List& list, const Contact& node);
// Whether the ring has space for another member, and this one has an id and a hash to give it.
bool can_split(const List& list, size_t member);
// Adds a member with the next id after `parent`, which has to pass `can_split`. With one cell for
// each node, it gets the upper half of the parent's range.
void split(List& list, size_t parent, const Contact& node);
// Adds a `returning_member`.
void readmit(List& list, const Contact& node);
// Adds a member in the place of its `predecessor_of`, which must not be running.
void succeed(List& list, size_t predecessor, const Contact& node);

// Marks a member as failed. Its backups become masters of its cells.
void fail(List& list, size_t member, Liveness liveness);
// Makes a silent member live again. Only that member may propose this.
void recover(List& list, size_t member);
// Removes all failed members, which must have stopped serving. Their cells start empty.
void remove_failed_members(List& list);
// Removes a member that has stopped serving. Only that member may propose this.
void hand_over(List& list, size_t member);
// Tells a member to leave for good, and retires its instance.
void decommission(List& list, size_t member);
// Ends a cell's move. Only its master may propose this, once the target has all its items.
void finish_move(List& list, Cell& cell);

bool is_spare(const List& list, Token token);
// Removes any spare with the node's address or name.
void remove_spare(List& list, const Contact& node);
// Makes the former member with this token join as a new one, if it comes back.
void forbid_return(List& list, Token token);

// Lists an instance that the provisioner is about to create, and returns its name.
std::string add_instance(List& list, Token requester);
// Marks an instance for release, and removes any spare that runs on it.
void retire_instance(List& list, std::string_view name);

}  // namespace ring

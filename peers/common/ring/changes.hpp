#pragma once

// The changes that can be made to a ring's list. Apply one to a `draft_of` the stored list, and
// commit the draft by compare-and-swap. Every change keeps the invariants of List.

#include "peers/common/ring/list.hpp"

namespace ring {

// Version 1 of a new ring's list, with the founder as its only member.
List first_list(const Contact& founder, const Rules& rules);
// A copy of the list with the next version number.
List draft_of(const List& list);

// Makes the founder master of the whole ring, in a list that has no member. A former member keeps
// its id.
void found_ring(List& list, const Contact& founder);
// Removes a member, which must have stopped serving. Its backup gets its range, and its predecessor
// is left with no lease and no backed part.
void remove_member(List& list, size_t member, bool has_handed_over);
// Removes any spare at that address, and cancels any move whose newcomer is there.
void remove_non_member(List& list, std::string_view address);
// Whether the node is listed as a spare, or as the newcomer of the move.
bool lists_non_member(const List& list, const Contact& node);
// Whether a spare or the newcomer has the node's address but another token.
bool lists_other_non_member_at(const List& list, const Contact& node);

// Whether a former member at that address is allowed to return.
bool may_return_at(const List& list, std::string_view address);
// The former member at that address. Null if it may not return, or if the ring has changed so that
// its id or range no longer fits.
const FormerMember* returning_member(const List& list, std::string_view address);
// Makes a node at that address join as a new one. The former member stays listed, because other
// nodes may still need to learn whether it handed over.
void forbid_return(List& list, std::string_view address);
// Tells a member to leave for good, and retires its instance.
void decommission(List& list, size_t member);

// Lists an instance that the provisioner is about to create, and returns its name.
std::string add_instance(List& list, Token requester);
// Marks an instance for release, and removes any spare that runs on it.
void retire_instance(List& list, std::string_view name);

// Sets whether a member serves only under a lease. With false, its range is no longer backed, and
// any move is cancelled. Only the member itself may propose this.
void set_needs_lease(List& list, size_t member, bool needs_lease);
// Records that a member's backup has been sent its whole range. Only the member itself may propose
// this.
void set_backed(List& list, size_t member);

inline bool may_begin_move(const List& list) { return !list.move && list.is_in_sync(); }
// Whether the ring has space for another member, and this one has a hash and an id to give it.
bool can_split(const List& list, size_t member);

// Requires `may_begin_move` and `can_split`.
void begin_split(List& list, size_t member, const Contact& child);
// Requires `may_begin_move`, and a `returning_member` at the node's address.
void begin_return(List& list, const Contact& node);
// Requires `may_begin_move`, and at least two members.
void begin_leave(List& list, size_t member);
// Applies the list's move to its members. The mover must have sent all the data.
void finish_move(List& list);

}  // namespace ring

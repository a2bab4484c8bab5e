#pragma once

// Every change of a list. Each is made to a `draft_of` the stored list, and keeps its invariants.

#include <span>

#include "peers/common/ring/list.hpp"

namespace ring {

// Version one.
List first_list(const Contact& founder, const Rules& rules);
// The same list, as its next version.
List draft_of(const List& list);

// For a list with no member. The founder takes its seat, if it has one, and the whole ring.
void found(List& list, const Contact& founder);
// The member's guardian gets its range, and its ward is left unguarded. It must have stopped
// serving.
void remove_member(List& list, size_t member, bool has_handed_over);
// Takes a node that is no member out of the spares, and gives up any move that it was to join by.
void remove_outsider(List& list, std::string_view address);
bool names_outsider(const List& list, const Contact& node);
// With any token but that one.
bool names_other_outsider_at(const List& list, const Contact& node);

bool has_seat(const List& list, std::string_view address);
// It stays on the list, for those who have yet to learn how its member went.
void give_up_seat(List& list, std::string_view address);
// Its node is to leave, and not come back.
void dismiss_member(List& list, size_t member);

// Returns the new instance's name.
std::string order_instance(List& list, Token buyer);
// Any spare that runs on it goes.
void retire_instance(List& list, std::string_view name);

// These are for the member itself to make.
void set_guarded(List& list, size_t member, bool is_guarded);
// Its guardian has been sent all that was not backed.
void set_backed(List& list, size_t member);

inline bool may_begin_move(const List& list) { return !list.move && list.is_in_step(); }
// It has the hashes and the ids for that.
bool can_split(const List& list, size_t member);
// Of those that can split and are not leaving, the one with the most items; on a tie the widest,
// and then the first. `items` has a count for each member.
std::optional<size_t> fullest(const List& list, std::span<const uint64_t> items);
// The seat at that address, unless the ring has changed so that it no longer fits.
const Seat* seat_at(const List& list, std::string_view address);

// These three need `may_begin_move`; and `can_split`, a `seat_at`, or another member.
void begin_split(List& list, size_t member, const Contact& child);
void begin_return(List& list, const Contact& node);
void begin_leave(List& list, size_t member);
void finish_move(List& list);

// A range that a node has to be sent.
struct Fill {
  bool operator==(const Fill&) const = default;

  Contact to;
  Range range;
  Version move = 0;  // Its version, if the fill is for one.
};
// What the mover has to send before it may `finish_move`.
std::vector<Fill> fills_of_move(const List& list);

}  // namespace ring

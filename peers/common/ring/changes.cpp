#include "peers/common/ring/changes.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include <fmt/core.h>

namespace ring {
namespace {

std::optional<Id> child_id(const List& list, size_t member) {
  const bool is_last = member + 1 == list.members.size();
  return list.members[member].id.child(is_last ? std::nullopt
                                               : std::optional(list.members[member + 1].id));
}

auto place_for(const List& list, Id id) {
  return std::ranges::lower_bound(list.members, id, {}, &Member::id);
}

void forget_spare(List& list, std::string_view address) {
  std::erase_if(list.spares, [&](const Contact& spare) { return spare.address == address; });
}

void seat_member(List& list, Id id, const Contact& contact, Hash last) {
  list.members.insert(place_for(list, id), {.id = id, .contact = contact, .last = last});
  std::erase_if(list.seats, [&](const Seat& seat) { return seat.address == contact.address; });
  forget_spare(list, contact.address);
}

void unseat_member(List& list, size_t member, bool has_handed_over) {
  const auto place = list.members.begin() + static_cast<ptrdiff_t>(member);
  if (list.seats.size() == List::kMostSeats) list.seats.erase(list.seats.begin());
  const Instance* const instance = list.find_instance(place->contact.instance);
  list.seats.push_back({place->id, place->contact.address, place->last, has_handed_over,
                        instance == nullptr || !instance->is_retired});
  list.members.erase(place);
}

void begin_move(List& list, Move::Kind kind, size_t mover, const Contact& newcomer) {
  assert(may_begin_move(list));
  list.move = Move{kind, list.members[mover].contact.token, newcomer, list.version};
  forget_spare(list, list.move->newcomer.address);
}

template <typename Fits>
bool has_outsider(const List& list, Fits fits) {
  return std::ranges::any_of(list.spares, fits) || (list.move && fits(list.move->newcomer));
}

}  // namespace

List first_list(const Contact& founder, const Rules& rules) {
  List list{.ring = founder.token, .version = 1, .rules = rules};
  found(list, founder);
  return list;
}

List draft_of(const List& list) {
  List draft = list;
  ++draft.version;
  return draft;
}

void found(List& list, const Contact& founder) {
  assert(list.members.empty());
  const Seat* const seat = seat_at(list, founder.address);
  seat_member(list, seat != nullptr ? seat->id : Id(), founder,
              seat != nullptr ? seat->last : Range::whole().last);
  list.founded = list.version;
}

void remove_member(List& list, size_t member, bool has_handed_over) {
  if (const std::optional<Range> lost = list.unbacked_part_of(member)) {
    list.members[list.guardian_of(member)].losses.push_back({*lost, list.version});
  }
  set_guarded(list, list.ward_of(member), false);
  unseat_member(list, member, has_handed_over);
}

void remove_outsider(List& list, std::string_view address) {
  forget_spare(list, address);
  if (list.move && list.move->newcomer.address == address) list.move.reset();
}

bool names_outsider(const List& list, const Contact& node) {
  return has_outsider(list, [&](const Contact& each) { return each.token == node.token; });
}

bool names_other_outsider_at(const List& list, const Contact& node) {
  return has_outsider(list, [&](const Contact& each) {
    return each.address == node.address && each.token != node.token;
  });
}

bool has_seat(const List& list, std::string_view address) {
  const auto seat = std::ranges::find(list.seats, address, &Seat::address);
  return seat != list.seats.end() && seat->is_kept;
}

void give_up_seat(List& list, std::string_view address) {
  for (Seat& seat : list.seats) seat.is_kept &= seat.address != address;
}

void dismiss_member(List& list, size_t member) {
  list.members[member].is_leaving = true;
  retire_instance(list, list.members[member].contact.instance);
}

std::string order_instance(List& list, Token buyer) {
  list.instances.push_back(
      {fmt::format("{}{:016x}-{}", kInstancePrefix, list.ring, list.version), buyer});
  return list.instances.back().name;
}

void retire_instance(List& list, std::string_view name) {
  if (name.empty()) return;
  for (Instance& instance : list.instances) instance.is_retired |= instance.name == name;
  std::erase_if(list.spares, [&](const Contact& spare) { return spare.instance == name; });
}

void set_guarded(List& list, size_t member, bool is_guarded) {
  list.members[member].is_guarded = is_guarded;
  if (is_guarded) return;
  list.members[member].backed_from.reset();
  list.move.reset();
}

void set_backed(List& list, size_t member) {
  list.members[member].backed_from = list.range_of(member).first;
  list.members[member].losses.clear();
}

bool can_split(const List& list, size_t member) {
  return list.members.size() < List::kMostMembers && list.range_of(member).span() != 0 &&
         child_id(list, member);
}

std::optional<size_t> fullest(const List& list, std::span<const uint64_t> items) {
  const auto weight = [&](size_t member) {
    return std::pair(items[member], list.range_of(member).span());
  };
  std::optional<size_t> best;
  for (size_t member = 0; member < list.members.size(); ++member) {
    if (list.members[member].is_leaving || !can_split(list, member)) continue;
    if (!best || weight(member) > weight(*best)) best = member;
  }
  return best;
}

const Seat* seat_at(const List& list, std::string_view address) {
  if (!has_seat(list, address) || list.members.size() == List::kMostMembers) return nullptr;
  const auto seat = std::ranges::find(list.seats, address, &Seat::address);
  if (list.members.empty()) return &*seat;
  const auto place = place_for(list, seat->id);
  const Member& next = place != list.members.end() ? *place : list.members.front();
  const bool fits = next.id != seat->id && next.last != seat->last &&
                    &next == &list.members[list.master_of(seat->last)];
  return fits ? &*seat : nullptr;
}

void begin_split(List& list, size_t member, const Contact& child) {
  assert(can_split(list, member));
  begin_move(list, Move::Kind::kSplit, member, child);
}

void begin_return(List& list, const Contact& node) {
  const Seat* const seat = seat_at(list, node.address);
  assert(seat != nullptr);
  begin_move(list, Move::Kind::kReturn, list.master_of(seat->last), node);
}

void begin_leave(List& list, size_t member) {
  assert(list.members.size() > 1);
  begin_move(list, Move::Kind::kLeave, member, {});
}

void finish_move(List& list) {
  const Move move = *std::exchange(list.move, std::nullopt);
  const size_t mover = *list.find(move.mover);
  if (move.kind == Move::Kind::kSplit) {
    const Id id = *child_id(list, mover);
    const Hash last = std::exchange(list.members[mover].last, list.range_of(mover).middle());
    seat_member(list, id, move.newcomer, last);
  } else if (move.kind == Move::Kind::kReturn) {
    const Seat& seat = *seat_at(list, move.newcomer.address);
    seat_member(list, seat.id, move.newcomer, seat.last);
  } else {
    unseat_member(list, mover, true);
  }
  const bool has_company = list.members.size() > 1;
  for (size_t member = 0; member < list.members.size(); ++member) {
    set_guarded(list, member, has_company);
    if (has_company) set_backed(list, member);
  }
}

// What a node holds always ends with its own range, and only the mover's end changes.
std::vector<Fill> fills_of_move(const List& list) {
  List after = list;
  finish_move(after);
  std::vector<Fill> fills;
  for (size_t member = 0; member < after.members.size(); ++member) {
    const Contact& contact = after.members[member].contact;
    if (contact.token == list.move->mover) continue;
    std::optional<Range> gain = after.held_by(member);
    if (const std::optional<size_t> before = list.find(after.members[member].id)) {
      const Range held = list.held_by(*before);
      gain = gain->span() > held.span() ? gain->before(held.first) : std::nullopt;
    }
    if (gain) fills.push_back({contact, *gain, list.move->version});
  }
  return fills;
}

}  // namespace ring

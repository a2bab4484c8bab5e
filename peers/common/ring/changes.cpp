#include "peers/common/ring/changes.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include <fmt/core.h>

namespace ring {
namespace {

// The id that a split of this member would give the new node, if one is left.
std::optional<Id> child_id(const List& list, size_t member) {
  const bool is_last = member + 1 == list.members.size();
  return list.members[member].id.child(is_last ? std::nullopt
                                               : std::optional(list.members[member + 1].id));
}

// Where a member with this id belongs in `list.members`.
auto place_for(const List& list, Id id) {
  return std::ranges::lower_bound(list.members, id, {}, &Member::id);
}

void forget_spare(List& list, std::string_view address) {
  std::erase_if(list.spares, [&](const Contact& spare) { return spare.address == address; });
}

void insert_member(List& list, Id id, const Contact& contact, Hash last) {
  list.members.insert(place_for(list, id), {.id = id, .contact = contact, .last = last});
  std::erase_if(list.former_members,
                [&](const FormerMember& former) { return former.address == contact.address; });
  forget_spare(list, contact.address);
}

void erase_member(List& list, size_t member, bool has_handed_over) {
  const auto place = list.members.begin() + static_cast<ptrdiff_t>(member);
  if (list.former_members.size() == List::kMaxFormerMembers)
    list.former_members.erase(list.former_members.begin());
  const Instance* const instance = list.find_instance(place->contact.instance);
  list.former_members.push_back({place->id, place->contact.address, place->last, has_handed_over,
                                 instance == nullptr || !instance->is_retired});
  list.members.erase(place);
}

void begin_move(List& list, Move::Kind kind, size_t mover, const Contact& newcomer) {
  assert(may_begin_move(list));
  list.move = Move{kind, list.members[mover].contact.token, newcomer, list.version};
  forget_spare(list, list.move->newcomer.address);
}

// Whether any spare, or the newcomer of the move, matches.
template <typename Predicate>
bool has_non_member(const List& list, Predicate matches) {
  return std::ranges::any_of(list.spares, matches) || (list.move && matches(list.move->newcomer));
}

}  // namespace

List first_list(const Contact& founder, const Rules& rules) {
  List list{.ring = founder.token, .version = 1, .rules = rules};
  found_ring(list, founder);
  return list;
}

List draft_of(const List& list) {
  List draft = list;
  ++draft.version;
  return draft;
}

void found_ring(List& list, const Contact& founder) {
  assert(list.members.empty());
  const FormerMember* const former = returning_member(list, founder.address);
  insert_member(list, former != nullptr ? former->id : Id(), founder,
                former != nullptr ? former->last : Range::whole().last);
  list.founded = list.version;
}

void remove_member(List& list, size_t member, bool has_handed_over) {
  if (const std::optional<Range> lost = list.unbacked_part_of(member)) {
    list.members[list.backup_of(member)].losses.push_back({*lost, list.version});
  }
  set_needs_lease(list, list.predecessor_of(member), false);
  erase_member(list, member, has_handed_over);
}

void remove_non_member(List& list, std::string_view address) {
  forget_spare(list, address);
  if (list.move && list.move->newcomer.address == address) list.move.reset();
}

bool lists_non_member(const List& list, const Contact& node) {
  return has_non_member(list, [&](const Contact& each) { return each.token == node.token; });
}

bool lists_other_non_member_at(const List& list, const Contact& node) {
  return has_non_member(list, [&](const Contact& each) {
    return each.address == node.address && each.token != node.token;
  });
}

bool may_return_at(const List& list, std::string_view address) {
  const auto former = std::ranges::find(list.former_members, address, &FormerMember::address);
  return former != list.former_members.end() && former->may_return;
}

void forbid_return(List& list, std::string_view address) {
  for (FormerMember& former : list.former_members) former.may_return &= former.address != address;
}

void decommission(List& list, size_t member) {
  list.members[member].is_leaving = true;
  retire_instance(list, list.members[member].contact.instance);
}

std::string add_instance(List& list, Token requester) {
  list.instances.push_back(
      {fmt::format("{}{:016x}-{}", kInstancePrefix, list.ring, list.version), requester});
  return list.instances.back().name;
}

void retire_instance(List& list, std::string_view name) {
  if (name.empty()) return;
  for (Instance& instance : list.instances) instance.is_retired |= instance.name == name;
  std::erase_if(list.spares, [&](const Contact& spare) { return spare.instance == name; });
}

void set_needs_lease(List& list, size_t member, bool needs_lease) {
  list.members[member].needs_lease = needs_lease;
  if (needs_lease) return;
  list.members[member].backed_from.reset();
  list.move.reset();
}

void set_backed(List& list, size_t member) {
  list.members[member].backed_from = list.range_of(member).first;
  list.members[member].losses.clear();
}

bool can_split(const List& list, size_t member) {
  return list.members.size() < List::kMaxMembers && list.range_of(member).span() != 0 &&
         child_id(list, member);
}

const FormerMember* returning_member(const List& list, std::string_view address) {
  if (!may_return_at(list, address) || list.members.size() == List::kMaxMembers) return nullptr;
  const auto former = std::ranges::find(list.former_members, address, &FormerMember::address);
  if (list.members.empty()) return &*former;
  const auto place = place_for(list, former->id);
  const Member& next = place != list.members.end() ? *place : list.members.front();
  const bool fits = next.id != former->id && next.last != former->last &&
                    &next == &list.members[list.master_of(former->last)];
  return fits ? &*former : nullptr;
}

void begin_split(List& list, size_t member, const Contact& child) {
  assert(can_split(list, member));
  begin_move(list, Move::Kind::kSplit, member, child);
}

void begin_return(List& list, const Contact& node) {
  const FormerMember* const former = returning_member(list, node.address);
  assert(former != nullptr);
  begin_move(list, Move::Kind::kReturn, list.master_of(former->last), node);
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
    insert_member(list, id, move.newcomer, last);
  } else if (move.kind == Move::Kind::kReturn) {
    const FormerMember& former = *returning_member(list, move.newcomer.address);
    insert_member(list, former.id, move.newcomer, former.last);
  } else {
    erase_member(list, mover, true);
  }
  const bool has_backups = list.members.size() > 1;
  for (size_t member = 0; member < list.members.size(); ++member) {
    set_needs_lease(list, member, has_backups);
    if (has_backups) set_backed(list, member);
  }
}

}  // namespace ring

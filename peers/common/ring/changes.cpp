#include "peers/common/ring/changes.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include <fmt/core.h>

#include "peers/common/ring/planner.hpp"

namespace ring {
namespace {

// Fewer than a list may have, so that it stays small.
constexpr size_t kKeptFormerMembers = 256;

// Where a member with this id belongs in `list.members`.
size_t place_for(const List& list, Id id) {
  return static_cast<size_t>(std::ranges::upper_bound(list.members, id, {}, &Member::id) -
                             list.members.begin());
}

// The id that a split of this member would give the new node, if one is left.
std::optional<Id> child_id(const List& list, size_t member) {
  const size_t next = place_for(list, list.members[member].id);
  return list.members[member].id.child(
      next == list.members.size() ? std::nullopt : std::optional(list.members[next].id));
}

// With one cell for each node: the hashes from the member with the previous id up to this one.
Range range_before(const List& list, size_t member) {
  const auto same =
      std::ranges::lower_bound(list.members, list.members[member].id, {}, &Member::id);
  const Member& previous = same == list.members.begin() ? list.members.back() : same[-1];
  return {previous.last + 1, list.members[member].last};
}

template <typename Visit>
void for_each_index(List& list, Visit visit) {
  for (Cell& cell : list.cells) {
    std::ranges::for_each(cell.holders, visit);
    std::ranges::for_each(cell.target, visit);
  }
}

size_t insert_member(List& list, const Member& member) {
  const size_t place = place_for(list, member.id);
  for_each_index(list, [place](uint16_t& index) {
    if (index >= place) ++index;
  });
  list.members.insert(list.members.begin() + static_cast<ptrdiff_t>(place), member);
  remove_spare(list, member.contact);
  return place;
}

// The node fills its own vacancy, or else one in its zone, or else any.
void join(List& list, Id id, const Contact& node, Hash last) {
  std::vector<FormerMember>& formers = list.former_members;
  const auto is_own = [&](const FormerMember& former) {
    return former.address == node.address || former.name == node.name;
  };
  const auto fit = [&](const FormerMember& former) {
    return std::tuple(former.is_vacant, is_own(former), former.zone == node.zone);
  };
  if (!formers.empty()) std::ranges::max_element(formers, {}, fit)->is_vacant = false;
  std::erase_if(formers, is_own);
  insert_member(list, {.id = id, .contact = node, .last = last});
}

// Any cell that only this member holds is left with no holder, for the planner to fill in.
void erase_member(List& list, size_t index, bool has_handed_over) {
  const Member member = list.members[index];
  for (Cell& cell : list.cells) {
    if (contains(cell.holders, index)) cell.holders.clear();
  }
  for_each_index(list, [index](uint16_t& other) {
    if (other > index) --other;
  });
  list.members.erase(list.members.begin() + static_cast<ptrdiff_t>(index));
  if (list.find(member.id)) return;  // Another member has taken its place.

  const Contact& node = member.contact;
  const bool is_vacant = member.liveness == Liveness::kSilent && !member.is_leaving;
  if (is_vacant) retire_instance(list, node.instance);
  const Instance* const instance = list.find_instance(node.instance);
  std::vector<FormerMember>& formers = list.former_members;
  if (formers.size() >= kKeptFormerMembers) formers.erase(formers.begin());
  formers.push_back({member.id, node.address, member.last, has_handed_over,
                     instance == nullptr || !instance->is_retired, node.name, node.zone, node.token,
                     is_vacant});
}

bool is_failed_but_not_dead(const Member& member) {
  return !member.is_live() && member.liveness != Liveness::kDead;
}

// Fails a member that has surely stopped. Its cells can start empty at once, unless another failed
// member may still be serving them.
void mark_dead(List& list, size_t member, bool has_handed_over) {
  fail(list, member, Liveness::kDead);
  if (list.holds_any_cell(member) && std::ranges::any_of(list.members, is_failed_but_not_dead))
    return;
  erase_member(list, member, has_handed_over);
}

template <typename Range, typename ContactOf>
auto find_by_address_or_name(const Range& range, const Contact& node, ContactOf contact_of) {
  const auto at_address = std::ranges::find_if(
      range, [&](const auto& each) { return contact_of(each).address == node.address; });
  if (at_address != range.end()) return at_address;
  return std::ranges::find_if(range,
                              [&](const auto& each) { return contact_of(each).name == node.name; });
}

}  // namespace

List first_list(const Contact& founder, const Rules& rules) {
  List list{.ring = founder.token, .version = 1, .rules = rules};
  found_ring(list, founder);
  return list;
}

List next_version(const List& list, const std::function<void(List&)>& change) {
  List draft = list;
  ++draft.version;
  draft.is_of_format_1 = false;
  if (change) change(draft);
  if (std::ranges::none_of(draft.members, is_failed_but_not_dead)) remove_failed_members(draft);
  plan_moves(draft);
  return draft;
}

void found_ring(List& list, const Contact& founder) {
  assert(list.members.empty());
  const FormerMember* const former = returning_member(list, founder);
  join(list, former != nullptr ? former->id : Id(), founder,
       former != nullptr ? former->last : Range::whole().last);
  list.members.front().admitted = list.founded = list.version;
  list.cells = {{.holders = {0}, .changed = list.version}};
}

void set_cells_per_node(List& list, uint64_t cells) {
  if (std::exchange(list.rules.cells_per_node, cells) == 1 || cells != 1) return;
  Hash last = UINT64_MAX;
  for (size_t index = list.members.size(); index-- != 0;) {
    list.members[index].last = last;
    if (index != 0 && list.members[index - 1].id != list.members[index].id)
      last -= UINT64_MAX / list.members.size();
  }
}

const FormerMember* returning_member(const List& list, const Contact& node) {
  const auto former = find_by_address_or_name(list.former_members, node, std::identity());
  if (former == list.former_members.end() || !former->may_return || list.find(former->id) ||
      list.members.size() == List::kMaxMembers) {
    return nullptr;
  }
  if (list.members.empty() || list.rules.cells_per_node != 1) return &*former;
  const Range taken = range_before(list, place_for(list, former->id) % list.members.size());
  return taken.contains(former->last) && taken.last != former->last ? &*former : nullptr;
}

// A member whose place has been taken already is left out.
std::optional<size_t> predecessor_of(const List& list, const Contact& node) {
  static const Contact nobody;
  const auto found =
      find_by_address_or_name(list.members, node, [&](const Member& member) -> const Contact& {
        return &list.members[*list.find(member.id)] == &member ? member.contact : nobody;
      });
  if (found == list.members.end()) return std::nullopt;
  return static_cast<size_t>(found - list.members.begin());
}

bool can_split(const List& list, size_t member) {
  return list.members.size() < List::kMaxMembers && child_id(list, member) &&
         (list.rules.cells_per_node != 1 || range_before(list, member).span() != 0);
}

void split(List& list, size_t parent, const Contact& node) {
  assert(can_split(list, parent));
  const Id id = *child_id(list, parent);
  const Range range = range_before(list, parent);
  for (Member& member : list.members) {
    if (member.id == list.members[parent].id) member.last = range.middle();
  }
  join(list, id, node, range.last);
}

void readmit(List& list, const Contact& node) {
  const FormerMember& former = *returning_member(list, node);
  join(list, former.id, node, former.last);
}

// The successor inherits `admitted`: whoever knew the predecessor counts one of the two.
void succeed(List& list, size_t predecessor, const Contact& node) {
  Member& old = list.members[predecessor];
  const bool has_same_address = old.contact.address == node.address;
  const Member successor{
      .id = old.id, .contact = node, .last = old.last, .admitted = std::exchange(old.admitted, 0)};
  insert_member(list, successor);
  if (has_same_address) return mark_dead(list, predecessor, false);
  fail(list, predecessor, Liveness::kPresumedDead);
}

void fail(List& list, size_t member, Liveness liveness) {
  Member& failed = list.members[member];
  if (failed.is_live()) failed.failed_in = list.version;
  failed.liveness = std::max(failed.liveness, liveness);
  for (Cell& cell : list.cells) {
    if (!contains(cell.holders, member) && !contains(cell.target, member)) continue;
    cell.changed = list.version;
    cell.target.clear();
    if (cell.holders.size() > 1 && contains(cell.holders, member))
      cell.holders.erase(std::ranges::find(cell.holders, member));
  }
}

void recover(List& list, size_t member) {
  assert(list.members[member].liveness == Liveness::kSilent);
  list.members[member].liveness = Liveness::kLive;
  list.members[member].failed_in = 0;
}

void remove_failed_members(List& list) {
  for (size_t member = list.members.size(); member-- != 0;) {
    if (!list.members[member].is_live()) erase_member(list, member, false);
  }
}

void hand_over(List& list, size_t member) { mark_dead(list, member, true); }

void decommission(List& list, size_t member) {
  list.members[member].is_leaving = true;
  retire_instance(list, list.members[member].contact.instance);
}

void finish_move(List& list, Cell& cell) {
  cell = {.first = cell.first, .holders = cell.target, .changed = list.version};
}

bool is_spare(const List& list, Token token) {
  return std::ranges::count(list.spares, token, &Contact::token) != 0;
}

void remove_spare(List& list, const Contact& node) {
  std::erase_if(list.spares, [&](const Contact& spare) {
    return spare.address == node.address || spare.name == node.name;
  });
}

void forbid_return(List& list, Token token) {
  for (FormerMember& former : list.former_members) former.may_return &= former.token != token;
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

}  // namespace ring

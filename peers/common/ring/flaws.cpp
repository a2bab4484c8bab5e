#include "peers/common/ring/flaws.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "peers/common/ring/changes.hpp"

namespace ring {
namespace {

using Flaw = std::optional<std::string>;

bool is_past(const List& list, Version version) { return version != 0 && version <= list.version; }

// So that it is one word in a topic, a log or a client's reply.
bool is_plain(std::string_view text) {
  return text.size() <= kLongestName && std::ranges::all_of(text, [](char c) {
           return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') ||
                  std::string_view(".-_:[]%").find(c) != std::string_view::npos;
         });
}

Flaw flaw_in_instances(const List& list) {
  std::set<std::string_view> names;
  for (const Instance& instance : list.instances) {
    if (!instance.name.starts_with(kInstancePrefix) || !is_plain(instance.name) ||
        !names.insert(instance.name).second) {
      return "an instance has a name that it cannot have";
    }
  }
  return std::nullopt;
}

Flaw flaw_in_contacts(const List& list) {
  const std::vector<Contact> contacts = list.contacts();
  std::set<Token> tokens;
  std::set<std::string_view> addresses;
  for (const Contact& contact : contacts) {
    if (contact.token == 0 || contact.address.empty()) return "a node lacks its token or address";
    if (!is_plain(contact.address) || !is_plain(contact.client_address) ||
        !is_plain(contact.client_ip)) {
      return "a node's address is too long, or has a character that no address has";
    }
    if (!tokens.insert(contact.token).second) return "two nodes have the same token";
    if (!addresses.insert(contact.address).second) return "two nodes have the same address";
  }
  return std::nullopt;
}

Flaw flaw_in_member(const List& list, size_t index) {
  const Member& member = list.members[index];
  const Hash start = list.members.back().last + 1;
  if (index != 0) {
    const Member& ward = list.members[index - 1];
    if (ward.id >= member.id) return "is not in the order of ids";
    if (ward.last - start >= member.last - start) return "has a range that overlaps another's";
  }
  if (member.is_guarded && list.members.size() == 1) return "is guarded, but alone";
  if (member.backed_from &&
      !(member.is_guarded && list.range_of(index).contains(*member.backed_from))) {
    return "is backed where it cannot be";
  }
  const std::optional<Range> unbacked = list.unbacked_part_of(index);
  Version earlier = 0;
  for (const Loss& loss : member.losses) {
    if (!unbacked || !unbacked->contains(loss.range) || !is_past(list, loss.version) ||
        std::exchange(earlier, loss.version) >= loss.version) {
      return "has a loss that it cannot have";
    }
  }
  return std::nullopt;
}

bool can_be_finished(const List& list, const Move& move) {
  const std::optional<size_t> mover = list.find(move.mover);
  if (!mover || !list.is_in_step() || !is_past(list, move.version)) return false;
  if (move.kind == Move::Kind::kLeave) return list.members.size() > 1;
  if (move.kind == Move::Kind::kSplit) return can_split(list, *mover);
  const Seat* const seat = seat_at(list, move.newcomer.address);
  return seat != nullptr && list.master_of(seat->last) == *mover;
}

}  // namespace

std::optional<std::string> flaw_in(const List& list) {
  if (list.ring == 0 || !is_past(list, list.founded) || list.version > kLastVersion) {
    return "its ring or its versions are wrong";
  }
  if (list.rules.lease < Rules::kShortestLease || list.rules.lease > Rules::kLongestLease) {
    return "its lease is too short or too long";
  }
  if (list.members.size() > List::kMostMembers || list.spares.size() > List::kMostSpares ||
      list.seats.size() > List::kMostSeats || list.instances.size() > List::kMostInstances) {
    return "it has too many nodes";
  }
  if (Flaw flaw = flaw_in_contacts(list)) return flaw;
  if (Flaw flaw = flaw_in_instances(list)) return flaw;
  for (size_t member = 0; member < list.members.size(); ++member) {
    if (const Flaw flaw = flaw_in_member(list, member)) {
      return "node " + list.members[member].id.text() + " " + *flaw;
    }
  }
  if (list.move && !can_be_finished(list, *list.move)) return "its move cannot be finished";
  return std::nullopt;
}

}  // namespace ring

#include "peers/common/ring/list.hpp"

#include <algorithm>

namespace ring {
namespace {

template <typename Fits>
std::optional<size_t> first_member(const std::vector<Member>& members, Fits fits) {
  const auto found = std::ranges::find_if(members, fits);
  if (found == members.end()) return std::nullopt;
  return static_cast<size_t>(found - members.begin());
}

}  // namespace

Consistency Rules::consistency_of(std::string_view key) const {
  const Override* longest = nullptr;
  for (const Override& each : overrides) {
    if (!key.starts_with(each.prefix)) continue;
    if (longest == nullptr || each.prefix.size() > longest->prefix.size()) longest = &each;
  }
  return longest != nullptr ? longest->consistency : consistency;
}

std::optional<size_t> List::find(Token token) const {
  return first_member(members, [&](const Member& member) { return member.contact.token == token; });
}

std::optional<size_t> List::find(Id id) const {
  const auto found = std::ranges::lower_bound(members, id, {}, &Member::id);
  if (found == members.end() || found->id != id) return std::nullopt;
  return static_cast<size_t>(found - members.begin());
}

std::optional<size_t> List::find_at(std::string_view address) const {
  return first_member(members,
                      [&](const Member& member) { return member.contact.address == address; });
}

const Instance* List::find_instance(std::string_view name) const {
  const auto found = std::ranges::find(instances, name, &Instance::name);
  return found != instances.end() ? &*found : nullptr;
}

std::vector<Contact> List::contacts() const {
  std::vector<Contact> all;
  all.reserve(members.size() + spares.size() + 1);
  for (const Member& member : members) all.push_back(member.contact);
  all.insert(all.end(), spares.begin(), spares.end());
  if (move && move->kind != Move::Kind::kLeave) all.push_back(move->newcomer);
  return all;
}

size_t List::master_of(Hash hash) const {
  const Hash start = members.back().last + 1;
  const auto found = std::ranges::lower_bound(
      members, hash - start, {}, [start](const Member& member) { return member.last - start; });
  return static_cast<size_t>(found - members.begin());
}

std::optional<Range> List::backed_part_of(size_t member) const {
  const std::optional<Hash>& from = members[member].backed_from;
  return from ? std::optional(Range{*from, members[member].last}) : std::nullopt;
}

std::optional<Range> List::unbacked_part_of(size_t member) const {
  const std::optional<Hash>& from = members[member].backed_from;
  return from ? range_of(member).before(*from) : range_of(member);
}

Range List::held_by(size_t member) const {
  return {range_of(ward_of(member)).first, members[member].last};
}

bool List::is_in_step() const {
  if (members.size() <= 1) return !members.empty();
  for (size_t member = 0; member < members.size(); ++member) {
    if (unbacked_part_of(member)) return false;
  }
  return true;
}

bool List::has_handed_over(const Contact& node) const {
  const auto seat = std::ranges::find(seats, node.address, &Seat::address);
  return seat != seats.end() && seat->was_handed_over;
}

std::string text_of_move(const List& list) {
  const std::string mover = "node " + list.members[*list.find(list.move->mover)].id.text();
  const std::string& newcomer = list.move->newcomer.client_address;
  if (list.move->kind == Move::Kind::kLeave) return mover + " is handing its range over";
  if (list.move->kind == Move::Kind::kSplit) return mover + " is splitting, with " + newcomer;
  return mover + " is refilling " + newcomer + ", which is back";
}

}  // namespace ring

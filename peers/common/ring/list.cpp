#include "peers/common/ring/list.hpp"

#include <algorithm>

namespace ring {
namespace {

std::optional<size_t> index_of(const List& list, std::vector<Member>::const_iterator member) {
  if (member == list.members.end()) return std::nullopt;
  return static_cast<size_t>(member - list.members.begin());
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
  return index_of(*this,
                  std::ranges::find(members, token, [](auto& m) { return m.contact.token; }));
}

std::optional<size_t> List::find(Id id) const {
  const auto found = std::ranges::lower_bound(members, id, {}, &Member::id);
  return found != members.end() && found->id == id ? index_of(*this, found) : std::nullopt;
}

std::optional<size_t> List::find_at(std::string_view address) const {
  const auto is_there = [&](const Member& member) { return member.contact.address == address; };
  return index_of(*this, std::ranges::find_if(members, is_there));
}

bool List::contains(const Member& member) const {
  const std::optional<size_t> index = find(member.id);
  return index && members[*index].contact.token == member.contact.token;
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

// Subtracting the start of the first range sorts the ends of the ranges, although one may wrap.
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
  return {range_of(predecessor_of(member)).first, members[member].last};
}

bool List::is_in_sync() const {
  if (members.size() <= 1) return !members.empty();
  for (size_t member = 0; member < members.size(); ++member) {
    if (unbacked_part_of(member)) return false;
  }
  return true;
}

bool List::has_handed_over(const Contact& node) const {
  const auto former = std::ranges::find(former_members, node.address, &FormerMember::address);
  return former != former_members.end() && former->was_handed_over;
}

std::string text_of_move(const List& list) {
  const std::string mover = "node " + list.members[*list.find(list.move->mover)].id.text();
  const std::string& newcomer = list.move->newcomer.client_address;
  if (list.move->kind == Move::Kind::kLeave) return mover + " is handing its range over";
  if (list.move->kind == Move::Kind::kSplit) return mover + " is splitting, with " + newcomer;
  return mover + " is refilling " + newcomer + ", which is back";
}

}  // namespace ring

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
  const auto after = std::ranges::upper_bound(members, id, {}, &Member::id);
  return after != members.begin() && after[-1].id == id ? index_of(*this, after - 1) : std::nullopt;
}

std::optional<size_t> List::find_at(std::string_view address) const {
  const auto is_there = [&](const Member& member) {
    return member.is_live() && member.contact.address == address;
  };
  return index_of(*this, std::ranges::find_if(members, is_there));
}

const Instance* List::find_instance(std::string_view name) const {
  const auto found = std::ranges::find(instances, name, &Instance::name);
  return found != instances.end() ? &*found : nullptr;
}

std::vector<Contact> List::contacts() const {
  std::vector<Contact> all;
  for (const Member& member : members) {
    if (member.is_live()) all.push_back(member.contact);
  }
  all.insert(all.end(), spares.begin(), spares.end());
  return all;
}

size_t List::live_members() const {
  return static_cast<size_t>(std::ranges::count_if(members, &Member::is_live));
}

bool List::has_live(const Member& member) const {
  const std::optional<size_t> index = find(member.id);
  return index && members[*index].is_live() &&
         members[*index].contact.token == member.contact.token;
}

bool List::has_handed_over(Token token) const {
  const auto former = std::ranges::find(former_members, token, &FormerMember::token);
  return former != former_members.end() && former->was_handed_over;
}

RangeSet List::mastered_by(size_t member) const {
  return ranges_where([member](const Cell& cell) { return cell.master() == member; });
}

bool List::holds_any_cell(size_t member) const {
  return std::ranges::any_of(cells,
                             [&](const Cell& cell) { return contains(cell.holders, member); });
}

}  // namespace ring

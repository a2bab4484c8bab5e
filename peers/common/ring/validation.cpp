#include "peers/common/ring/validation.hpp"

#include <algorithm>
#include <set>
#include <stdexcept>
#include <utility>

#include "peers/common/ring/changes.hpp"

namespace ring {
namespace {

// `validation_error` catches the exception.
void require(bool is_true, const std::string& problem) {
  if (!is_true) throw std::invalid_argument(problem);
}

// Whether the list has had this version.
bool is_past(const List& list, Version version) { return version != 0 && version <= list.version; }

// Whether the text is safe to use as one word in a topic, a log line or a reply to a client.
bool is_plain(std::string_view text) {
  return text.size() <= kMaxNameBytes && std::ranges::all_of(text, [](char c) {
           return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') ||
                  std::string_view(".-_:[]%").find(c) != std::string_view::npos;
         });
}

void validate_names(const List& list) {
  std::set<Token> tokens;
  std::set<std::string> addresses;
  for (const Contact& node : list.contacts()) {
    require(node.token != 0 && !node.address.empty(), "a node lacks its token or address");
    require(is_plain(node.address) && is_plain(node.client_address) && is_plain(node.client_ip),
            "a node's address is too long, or has a character that no address has");
    require(tokens.insert(node.token).second, "two nodes have the same token");
    require(addresses.insert(node.address).second, "two nodes have the same address");
  }
  std::set<std::string_view> names;
  for (const Instance& instance : list.instances) {
    require(instance.name.starts_with(kInstancePrefix) && is_plain(instance.name) &&
                names.insert(instance.name).second,
            "an instance has a name that it cannot have");
  }
}

void validate_member(const List& list, size_t index) {
  const Member& member = list.members[index];
  const std::string node = "node " + member.id.text();
  const Hash start = list.members.back().last + 1;
  if (index != 0) {
    const Member& previous = list.members[index - 1];
    require(previous.id < member.id, node + " is not in the order of ids");
    require(previous.last - start < member.last - start, node + " overlaps another node's range");
  }
  require(!member.needs_lease || list.members.size() > 1, node + " is guarded, but alone");
  require(!member.backed_from ||
              (member.needs_lease && list.range_of(index).contains(*member.backed_from)),
          node + " is backed where it cannot be");
  const std::optional<Range> unbacked = list.unbacked_part_of(index);
  Version earlier = 0;
  for (const LostRange& loss : member.losses) {
    require(unbacked && unbacked->contains(loss.range) && is_past(list, loss.version) &&
                std::exchange(earlier, loss.version) < loss.version,
            node + " has a loss that it cannot have");
  }
}

bool can_be_finished(const List& list, const Move& move) {
  const std::optional<size_t> mover = list.find(move.mover);
  if (!mover || !list.is_in_sync() || !is_past(list, move.version)) return false;
  if (move.kind == Move::Kind::kLeave) return list.members.size() > 1;
  if (move.kind == Move::Kind::kSplit) return can_split(list, *mover);
  const FormerMember* const former = returning_member(list, move.newcomer.address);
  return former != nullptr && list.master_of(former->last) == *mover;
}

}  // namespace

std::optional<std::string> validation_error(const List& list) try {
  require(list.ring != 0 && is_past(list, list.founded) && list.version <= kMaxVersion,
          "its ring or its versions are wrong");
  require(list.rules.lease >= Rules::kMinLease && list.rules.lease <= Rules::kMaxLease,
          "its lease is too short or too long");
  require(list.members.size() <= List::kMaxMembers && list.spares.size() <= List::kMaxSpares &&
              list.former_members.size() <= List::kMaxFormerMembers &&
              list.instances.size() <= List::kMaxInstances,
          "it has too many nodes");
  validate_names(list);
  for (size_t member = 0; member < list.members.size(); ++member) validate_member(list, member);
  require(!list.move || can_be_finished(list, *list.move), "its move cannot be finished");
  return std::nullopt;
} catch (const std::invalid_argument& problem) {
  return problem.what();
}

}  // namespace ring

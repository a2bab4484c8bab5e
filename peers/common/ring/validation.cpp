#include "peers/common/ring/validation.hpp"

#include <algorithm>
#include <set>
#include <stdexcept>

#include <fmt/core.h>

#include "xseg/os/error.hpp"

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
  const auto validate = [&](const Contact& node) {
    require(node.token != 0 && !node.address.empty() && !node.name.empty() && node.weight != 0,
            "a node lacks its token, address, name or weight");
    require(is_plain(node.address) && is_plain(node.client_address) && is_plain(node.client_ip),
            "a node's address is too long, or has a character that no address has");
    for (const auto& [flag, text] :
         {std::pair("--node-name", &node.name), {"--zone", &node.zone}}) {
      if (is_plain(*text)) continue;
      require(false, fmt::format("{} takes up to {} letters, digits and . - _ : [ ] %, not {}",
                                 flag, kMaxNameBytes, xseg::quoted(*text)));
    }
    require(tokens.insert(node.token).second, "two nodes have the same token");
  };
  for (const Member& member : list.members) validate(member.contact);
  std::ranges::for_each(list.spares, validate);
  std::set<std::string> addresses;
  for (const Contact& node : list.contacts())
    require(addresses.insert(node.address).second, "two nodes have the same address");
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
  require(member.admitted <= list.version &&
              (member.is_live() ? member.failed_in == 0 : is_past(list, member.failed_in)),
          node + " has a version that it cannot have");
  if (index == 0) return;
  const Member& previous = list.members[index - 1];
  const bool has_succeeded = previous.id == member.id && previous.liveness > Liveness::kSilent;
  require(previous.id < member.id || has_succeeded, node + " is not in the order of ids");
  if (list.rules.cells_per_node != 1) return;
  const Hash start = list.members.back().last + 1;
  require(
      has_succeeded ? previous.last == member.last : previous.last - start < member.last - start,
      node + " overlaps another node's range");
}

bool are_live_and_distinct(const List& list, const Holders& holders) {
  return std::ranges::all_of(holders, [&](size_t member) {
    return member < list.members.size() && list.members[member].is_live() &&
           std::ranges::count(holders, member) == 1;
  });
}

void validate_cells(const List& list) {
  require(list.cells.empty() ? list.members.empty() : list.cells.front().first == 0,
          "its cells do not cover the ring");
  require(std::ranges::adjacent_find(list.cells, std::greater_equal(), &Cell::first) ==
              list.cells.end(),
          "its cells are out of order");
  for (const Cell& cell : list.cells) {
    const bool is_lone_copy =
        cell.holders.size() == 1 && cell.master() < list.members.size() && !cell.is_moving();
    require(is_lone_copy || (!cell.holders.empty() && are_live_and_distinct(list, cell.holders) &&
                             are_live_and_distinct(list, cell.target)),
            "a cell has holders that it cannot have");
    require(is_past(list, cell.changed) && cell.lost_in <= cell.changed,
            "a cell has a version that it cannot have");
  }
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
  require(list.rules.copies - 1 < Rules::kMaxCopies &&
              list.rules.cells_per_node - 1 < Rules::kMaxCellsPerNode &&
              list.cells.size() <= List::kMaxCells,
          "it has too few or too many copies or cells");
  validate_names(list);
  for (size_t member = 0; member < list.members.size(); ++member) validate_member(list, member);
  validate_cells(list);
  return std::nullopt;
} catch (const std::invalid_argument& problem) {
  return problem.what();
}

}  // namespace ring

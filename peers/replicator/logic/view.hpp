#pragma once

#include <memory>

#include "peers/common/ring/changes.hpp"

namespace replicator {

// A bulk copy of a range to a node that does not hold it yet.
struct Fill {
  bool operator==(const Fill&) const = default;

  ring::Contact to;
  ring::Range range;
  ring::Version move = 0;  // The version of the move that needs the fill, or zero.
};

// The fills that the mover must complete before it may commit the list's move.
std::vector<Fill> fills_of_move(const ring::List& list);

// What one version of the list means for one node, computed once. The pointers are into `list`.
struct View {
  View() = default;
  View(std::shared_ptr<const ring::List> of, ring::Token token);

  std::shared_ptr<const ring::List> list;  // Null until the node has a list.
  ring::Version version = 0;
  bool is_in_sync = false;
  bool are_all_leaving = false;
  // The hashes that the node stores or is being sent. The newcomer of a move has this too.
  std::optional<ring::Range> held;

  // The rest is empty unless the node is a member.
  const ring::Member* self = nullptr;
  size_t index = 0;
  const ring::Member* backup = nullptr;       // Null for a lone member.
  const ring::Member* predecessor = nullptr;  // Null for a lone member.
  std::optional<ring::Range> range;           // What the node is master of.
  std::optional<ring::Range> backed;          // The part of `range` that its backup has.
  std::optional<ring::Range> backup_range;    // The part of its predecessor's range that it has.
  bool is_backed = false;                     // All of `range` is backed.
  bool is_predecessor_backed = false;         // All of its predecessor's range is backed.
  bool is_mover = false;
  std::vector<Fill> fills;  // The fills that the node has to send.
};

inline ring::Token token_of(const ring::Member* member) {
  return member != nullptr ? member->contact.token : 0;
}

}  // namespace replicator

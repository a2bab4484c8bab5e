#pragma once

#include <memory>

#include "peers/common/ring/changes.hpp"

namespace replicator {

// What one version of the list means for one node, computed once. The pointers are into `list`.
struct View {
  // The `index` of a node that is not a member.
  static constexpr size_t kNone = SIZE_MAX;

  View() = default;
  View(std::shared_ptr<const ring::List> of, ring::Token token);

  bool is_live() const { return self != nullptr && self->is_live(); }
  bool is_master_of(const ring::Cell& cell) const { return cell.master() == index; }
  bool holds(const ring::Cell& cell) const { return ring::contains(cell.holders, index); }
  // The holder that this node sends the cell's writes to, or kNone.
  size_t successor_in(const ring::Cell& cell) const {
    const auto own = std::ranges::find(cell.holders, index);
    return cell.holders.end() - own > 1 ? own[1] : kNone;
  }
  const ring::Contact& contact_of(size_t member) const { return list->members[member].contact; }

  std::shared_ptr<const ring::List> list;  // Null until the node has a list.
  ring::Version version = 0;
  ring::Version last_failure = 0;  // Zero if the list has no failed member.
  bool has_cell_without_master = false;
  bool has_moves = false;
  bool are_all_leaving = false;  // Of the live members.

  // The rest is empty unless the node is a member.
  const ring::Member* self = nullptr;
  size_t index = kNone;
  bool is_coordinator = false;  // It is the first live member, and does what only one should.
  std::vector<const ring::Cell*> cells;  // Those that it holds.
  ring::RangeSet mastered;
  ring::RangeSet moving;  // The part of `mastered` that has a target.
  ring::RangeSet stored;  // What it holds, or is being sent.
  // The live members that it exchanges leases with, and so watches: those that it shares a cell or
  // a move with, and its two neighbours in the list.
  std::vector<size_t> partners;
};

}  // namespace replicator

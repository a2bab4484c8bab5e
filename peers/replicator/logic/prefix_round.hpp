#pragma once

#include <string>
#include <vector>

#include "peers/replicator/logic/node_state.hpp"

namespace replicator {

// What a node knows of the ring's flushes of prefixes: the prefixes of the latest *round*, and how
// many of them its cache has applied. It is kept in the NodeMemory.
//
// A round begins only once every live member has applied all prefixes of the one before. So a later
// round replaces an earlier one, and a node that has missed whole rounds holds no item from before
// them. A round has one prefix, unless two nodes began it as the list changed. Then it has both.
class PrefixRound {
 public:
  explicit PrefixRound(const NodeMemory& memory);

  // Two nodes with the same stamp know of the same flushes.
  PrefixStamp stamp() const { return stamp_; }
  // Rises whenever the stamp changes. It is 1 at the start of a process.
  uint64_t changes() const { return changes_; }
  std::vector<std::string> prefixes() const;

  // Whether `add` would change anything.
  bool lacks(uint64_t round, std::string_view prefix) const;
  void add(uint64_t round, std::string_view prefix);
  // Goes back to before the first round.
  void forget();

  bool is_applied() const { return state_.applied == state_.count; }
  // Returns the prefix that the cache has to flush next. `is_applied` must be false.
  std::string_view begin_applying();
  // The cache has flushed that prefix. It is ignored if the round has changed meanwhile.
  void end_applying();

 private:
  std::span<const DirtyKey> current() const {
    return std::span(halves_[state_.half]).first(state_.count);
  }
  void update_stamp();

  PrefixState& state_;
  PrefixState::Halves& halves_;
  PrefixStamp stamp_;
  uint64_t changes_ = 0;
  bool is_applying_ = false;
};

}  // namespace replicator

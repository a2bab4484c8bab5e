#pragma once

#include <memory>

#include "peers/common/ring/changes.hpp"

namespace replicator {

// What a list means for one node. The pointers are into the list.
struct View {
  View() = default;
  View(std::shared_ptr<const ring::List> of, ring::Token token);

  std::shared_ptr<const ring::List> list;
  ring::Version version = 0;
  bool is_in_step = false;
  bool are_all_leaving = false;

  // The rest is empty unless the node is a member.
  const ring::Member* self = nullptr;
  size_t index = 0;
  // A lone member has neither.
  const ring::Member* guardian = nullptr;
  const ring::Member* ward = nullptr;
  std::optional<ring::Range> range;
  std::optional<ring::Range> backed;       // Of that.
  std::optional<ring::Range> ward_backed;  // What it is the backup of.
  bool is_backed = false;                  // Wholly.
  bool is_ward_backed = false;
  bool is_mover = false;
  std::vector<ring::Fill> fills;  // That it has to send.

  // What it holds, or is to be sent. A newcomer has this too.
  std::optional<ring::Range> kept;
};

inline ring::Token token_of(const ring::Member* member) {
  return member != nullptr ? member->contact.token : 0;
}

}  // namespace replicator

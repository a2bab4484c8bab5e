#pragma once

// What `skerry ring` does. Each prints its outcome, or throws xseg::Error.

#include "tools/skerry/plan.hpp"

namespace skerry::ring_tool {

struct Ring {
  // Throws if there is no list.
  std::shared_ptr<const ring::List> load() const;

  std::string place;
  std::unique_ptr<ring::Store> store;
  PeerPlan bridge;  // For `survey`.
};

void show_status(const Ring& ring, bool as_json);
// These return once the change is made.
void split(const Ring& ring, ring::Id id);
void leave(const Ring& ring, ring::Id id);
void remove(const Ring& ring, ring::Id id);

}  // namespace skerry::ring_tool

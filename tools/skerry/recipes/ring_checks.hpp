#pragma once

// What `skerry` makes sure of as it starts a node of a ring. Both throw xseg::Error.

#include <string>

#include "tools/common/child.hpp"

namespace skerry {

// The node that is about to start.
struct NewNode {
  std::string address;     // As other nodes are told.
  std::string store;       // As given to --ring.
  ChildCommand lister;     // skerry-ring, with the flags that lead to the store.
  ChildCommand bridge;     // skerry-synapsed, with only the flags that secure its links.
  bool uses_local_secret;  // See tools/ring/survey/local_secret.hpp.
};

// Before its peers start: the store can be read, any members that run will link with this node, and
// no other node runs at its address.
void check_ring(const NewNode& self);
// Before it takes clients: the replicator at this port has a list.
void await_ring_list(const std::string& segment, const std::string& port);

}  // namespace skerry

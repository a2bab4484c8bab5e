#pragma once

// The checks that `skerry` makes as it starts a node of a ring. A failed check throws xseg::Error.

#include <string>

#include "tools/common/child.hpp"
#include "tools/skerry/config/settings.hpp"

namespace skerry {

// The node that is about to start.
struct NewNode {
  std::string address;     // The address that other nodes are told.
  std::string name;        // The value of --node-name, if it is given.
  std::string store;       // The value of --ring.
  ChildCommand lister;     // skerry-ring, with the flags for reaching the list store.
  ChildCommand bridge;     // skerry-synapsed, with only the flags that secure its links.
  bool uses_local_secret;  // See tools/ring/survey/local_secret.hpp.
};

// Waits for up to two minutes until the host names that a node needs can be looked up. A pod's name
// appears only some time after its start.
void await_ring_names(const Settings& settings);
// Checks that the list store can be read, that running members accept a link from this node, and
// that no other node runs at its address or has its name. Call it before the node's peers start.
void check_ring(const NewNode& self);
// Waits until the replicator at this port has a list. Call it before the node accepts clients.
void await_ring_list(const std::string& segment, const std::string& port);

}  // namespace skerry

#pragma once

// The subcommands of `skerry ring`. Each prints its outcome, or throws xseg::Error.

#include "peers/common/ring_store/list_store.hpp"
#include "tools/ring/survey/survey.hpp"

namespace skerry::ring_tool {

// The tool's access to a ring: its list store, and a way to ask its nodes.
struct Ring {
  // Reads the list. Throws if the store has none.
  std::shared_ptr<const ring::List> load() const;
  // Sends a control topic to these nodes, and returns a reply for each.
  std::vector<NodeReply> ask(const std::vector<ring::Contact>& nodes, std::string_view topic) const;

  std::string location;  // The value of --ring.
  std::unique_ptr<ring::ListStore> store;
  ChildCommand bridge;
  xseg::Fd local_secret;  // Open if the ring has one, and no flag says how to secure the links.
};

void show_status(const Ring& ring, bool as_json);
// Splits a member with a spare, or with a node from its provisioner, and waits until that is done.
void split(const Ring& ring, ring::Id id);
// Tells a member to leave, and waits until it has left.
void leave(const Ring& ring, ring::Id id);
// Changes the rules that are given, and waits until the cells have moved.
void set_rules(const Ring& ring, std::optional<uint64_t> copies, std::optional<uint64_t> cells);
// Declares a member dead. Refuses if the member answers.
void remove(const Ring& ring, ring::Id id);
// Declares every member dead that does not answer.
void reset(const Ring& ring);

}  // namespace skerry::ring_tool

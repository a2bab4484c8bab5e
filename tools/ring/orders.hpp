#pragma once

// What `skerry ring` does. Each prints its outcome, or throws xseg::Error.

#include "peers/common/ring_store/store.hpp"
#include "tools/ring/survey/survey.hpp"

namespace skerry::ring_tool {

struct Ring {
  // Throws if there is no list.
  std::shared_ptr<const ring::List> load() const;
  // As `survey`.
  std::vector<Finding> ask(const std::vector<std::string>& addresses, std::string_view topic) const;

  std::string place;
  std::unique_ptr<ring::Store> store;
  ChildCommand bridge;
  xseg::Fd local_secret;  // If there is one, and no flag says what secures the links.
};

void show_status(const Ring& ring, bool as_json);
// These return once the change is made.
void split(const Ring& ring, ring::Id id);
void leave(const Ring& ring, ring::Id id);
void remove(const Ring& ring, ring::Id id);

}  // namespace skerry::ring_tool

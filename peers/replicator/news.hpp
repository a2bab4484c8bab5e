#pragma once

#include "peers/replicator/workshop.hpp"

namespace replicator {

// Logs and counts what has happened to the ring, as the node goes from its present list to this
// one.
void note_news(const Workshop& shop, const ring::List* old, const ring::List& list);

}  // namespace replicator

#pragma once

#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Logs and counts the joins, leaves and failovers between two versions of the list. `old` is null
// for the process's first list.
void log_membership_changes(const PeerContext& peer, const ring::List* old, const ring::List& list);

}  // namespace replicator

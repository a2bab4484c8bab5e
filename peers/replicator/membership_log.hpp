#pragma once

#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Logs and counts the joins, leaves and failovers between two lists.
void log_membership_changes(const PeerContext& peer, const ring::List& old, const ring::List& list);

}  // namespace replicator

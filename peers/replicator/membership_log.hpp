#pragma once

#include "peers/replicator/peer_context.hpp"

namespace replicator {

// Logs and counts the joins, leaves and failovers between two lists.
void log_membership_changes(const PeerContext& peer, const ring::List& old, const ring::List& list);

// Logs that the ring's rules hold, and how they differ from those that this node was given.
void log_other_rules(const ring::Rules& given, const ring::Rules& rings);

}  // namespace replicator

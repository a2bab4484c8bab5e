#pragma once

#include <array>

#include "xseg/counters.hpp"

namespace replicator {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"list_version", "versions", "The version of the ring's list that this node has.",
     xseg::CounterKind::kLevel},
    {"members", "nodes", "Members of the ring.", xseg::CounterKind::kLevel},
    {"served", "requests", "Requests that this node's cache answered."},
    {"backup_reads", "requests", "Requests that this node answered from a backup copy."},
    {"relayed", "requests", "Requests that this node sent to another node."},
    {"bounced", "requests", "Relayed requests that came back unserved, to be routed again."},
    {"unavailable", "requests", "Requests that failed because no node could serve them."},
    {"outcome_unknown", "requests", "Writes that failed, and may or may not have taken effect."},
    {"batches_sent", "batches", "Batches of items that other nodes accepted."},
    {"bytes_copied", "bytes", "Changed items sent to other nodes."},
    {"bytes_moved", "bytes", "Items sent to fill another node with a range."},
    {"splits", "events", "Splits in the whole ring since this node started."},
    {"returns", "events", "Returns of a node to the ring since this node started."},
    {"leaves", "events", "Leaves from the ring since this node started."},
    {"failovers", "events", "Failovers in the whole ring since this node started."},
    {"store_failures", "calls", "Calls to the store of the ring's list that failed."},
    {"provisioner_failures", "calls", "Runs of the provisioner that failed."},
    {"stores", "items", "Items that this node stored as their master."},
});
using Counter = xseg::CounterIn<kCounters>;

}  // namespace replicator

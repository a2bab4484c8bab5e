#pragma once

#include <array>

#include "xseg/counters.hpp"

namespace replicator {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"list_version", "versions", "The version of the ring's list that this node has.",
     xseg::CounterKind::kLevel},
    {"members", "nodes", "Live members of the ring.", xseg::CounterKind::kLevel},
    {"served", "requests", "Requests that this node's cache answered."},
    {"backup_reads", "requests", "Requests that this node answered from a backup copy."},
    {"relayed", "requests", "Requests that this node sent to another node."},
    {"bounced", "requests", "Relayed requests that came back unserved, to be routed again."},
    {"unavailable", "requests", "Requests that failed because no node could serve them."},
    {"outcome_unknown", "requests", "Writes that failed, and may or may not have taken effect."},
    {"batches_sent", "batches", "Batches of items that other nodes accepted."},
    {"bytes_copied", "bytes", "Changed items sent to other nodes."},
    {"bytes_moved", "bytes", "Items sent to fill other nodes with cells."},
    {"splits", "events", "Joins of new nodes in the whole ring since this node started."},
    {"returns", "events", "Returns of a node to the ring since this node started."},
    {"leaves", "events", "Leaves from the ring since this node started."},
    {"failovers", "events", "Failovers in the whole ring since this node started."},
    {"store_failures", "calls", "Calls to the store of the ring's list that failed."},
    {"provisioner_failures", "calls", "Runs of the provisioner that failed."},
    {"stores", "items", "Items that this node stored as their master."},
    {"unavailable_misses", "requests",
     "Reads that were answered as misses because no node could serve them."},
    {"cross_zone_reads", "requests", "Reads that this node sent to a node in another zone."},
    {"cells", "cells", "Cells of the ring.", xseg::CounterKind::kLevel},
    {"cells_without_master", "cells",
     "Cells whose master has failed, or is out of this node's reach.", xseg::CounterKind::kLevel},
    {"cells_short_of_copies", "cells",
     "Cells with fewer holders in this node's reach than the ring's --copies.",
     xseg::CounterKind::kLevel},
    {"cells_sharing_a_zone", "cells", "Cells with two copies in one zone.",
     xseg::CounterKind::kLevel},
    {"cells_moving", "cells",
     "Cells that are being copied to other nodes, or are changing their master.",
     xseg::CounterKind::kLevel},
    {"imbalance_percent", "percent",
     "The most loaded node's share of the ring for its weight, where 100 is an even ring.",
     xseg::CounterKind::kLevel},
    {"batches_from_writes", "batches",
     "Batches that were built from writes, with no read of the cache."},
});
using Counter = xseg::CounterIn<kCounters>;

}  // namespace replicator

#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace replicator {

enum class Counter : uint8_t {
  kListVersion,
  kMembers,
  kServed,  // By this node's cache. This is the first that is no gauge.
  kBackupReads,
  kRelayed,
  kBounced,
  kUnavailable,
  kOutcomeUnknown,
  kParcelsSent,
  kBytesCopied,
  kBytesMoved,
  kSplits,  // These four are of the whole ring.
  kReturns,
  kLeaves,
  kFailovers,
  kStoreFailures,
  kProvisionerFailures,
  kStores,  // Of items, as their master.
};
constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"list_version", "members", "served", "backup_reads", "relayed", "bounced", "unavailable",
     "outcome_unknown", "parcels_sent", "bytes_copied", "bytes_moved", "splits", "returns",
     "leaves", "failovers", "store_failures", "provisioner_failures", "stores"});
constexpr uint64_t kGauges = (uint64_t{1} << static_cast<unsigned>(Counter::kServed)) - 1;

}  // namespace replicator

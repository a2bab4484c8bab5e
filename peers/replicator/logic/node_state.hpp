#pragma once

// The state that a node keeps in shared memory for as long as its cache has its items, so that the
// replicator can be killed at any instruction. Everything but the token starts as zero.

#include <array>
#include <cstddef>

#include "peers/replicator/logic/messages.hpp"

namespace replicator {

// A node's two roles, as bits. It pauses one or both while it commits a change of the list.
enum Role : uint8_t {
  kMasterRole = 1,  // Serving requests.
  kBackupRole = 2,  // Granting leases, and accepting batches.
};

// A key that may have changed on this node, and not yet on its backup.
struct DirtyKey {
  std::string_view text() const { return {key.data(), key_size}; }

  uint8_t key_size;  // Zero if this entry is free.
  std::array<char, 255> key;
};
static_assert(sizeof(DirtyKey) == 256);

struct NodeState {
  // The format version of this struct and of DirtyKey.
  static constexpr uint32_t kVersion = 1;

  // The last batch that was accepted, so that an earlier one is rejected. One version of the list
  // allows only one sender of fills, and one of backup copies.
  struct Fence {
    Version version;
    uint64_t number;
  };

  Token token = 0;
  uint64_t last_number = 0;       // The last one given to a batch or a poll.
  std::array<Fence, 2> fences{};  // Indexed by BatchHeader::is_fill.
  Flushes flushes{};
  uint64_t flushed = 0;         // The last flush that the cache has applied.
  Version dropped_through = 0;  // Each ring::LostRange up to this version has been dropped.
  // The list version on which the node proposed a change whose outcome it does not know, or zero.
  // `paused_roles` stay paused until a later version is known, or the list store refuses the
  // change.
  Version in_doubt = 0;
  uint8_t paused_roles = 0;
  bool is_leaving = false;
  bool is_scaling_in = false;  // The node is leaving, or has left, because the Autoscaler chose so.
};
static_assert(sizeof(NodeState) == 104 && offsetof(NodeState, flushes) == 48);

}  // namespace replicator

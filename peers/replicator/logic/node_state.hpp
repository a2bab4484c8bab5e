#pragma once

// The state that a node keeps in shared memory for as long as its cache has its items, so that the
// replicator can be killed at any instruction. Everything but the token starts as zero.

#include <array>
#include <atomic>
#include <cstddef>
#include <span>

#include "peers/replicator/logic/messages.hpp"

namespace replicator {

// Which cells a node stops serving while it commits a change of the list.
enum class Pause : uint8_t { kNone, kMovingCells, kAllCells };

// A key that may have changed on this node, and not yet on the holders after it.
struct DirtyKey {
  std::string_view text() const { return {key.data(), key_size}; }

  uint8_t key_size;  // Zero if this entry is free.
  std::array<char, 255> key;
};
static_assert(sizeof(DirtyKey) == 256);

// The last batch that a node accepted on each of one member's streams, so that it rejects an
// earlier one.
struct LastBatch {
  Version version;
  uint64_t number;
};
using LastBatches = std::array<LastBatch, kStreamKinds>;

// See PrefixRound. One store changes it.
struct PrefixState {
  static constexpr uint64_t kLastRound = (uint64_t{1} << 48) - 1;
  static constexpr size_t kMostPrefixes = 16;  // Of one round.
  // A new round is written beside the old one.
  using Halves = std::array<std::array<DirtyKey, kMostPrefixes>, 2>;

  uint64_t round : 48;
  uint64_t half : 1;
  uint64_t count : 7;
  uint64_t applied : 8;
};

struct NodeState {
  // The format version of the structs in this file.
  static constexpr uint32_t kVersion = 3;

  Token token = 0;
  uint64_t last_number = 0;  // The last one given to a batch or a poll.
  Flushes flushes{};
  uint64_t flushed = 0;         // The last flush that the cache has applied.
  Version dropped_through = 0;  // Each cell that was lost up to this version has been dropped.
  // Until this time, a removed holder may still be serving the cells that changed after that
  // version.
  Time fenced_until{};
  Version fenced_after = 0;
  // The list version on which the node proposed a change whose outcome it does not know, or zero.
  // The `pause` lasts until a later version is known, or the list store refuses the change.
  Version in_doubt = 0;
  Pause pause = Pause::kNone;
  bool has_granted = false;  // Whether the node has ever granted a lease.
  bool is_leaving = false;
  bool is_scaling_in = false;  // The node is leaving, or has left, because the Autoscaler chose so.
  PrefixState prefixes{};
};
static_assert(sizeof(NodeState) == 96 && offsetof(NodeState, flushes) == 16);

// The shared memory that a Node works in. It must outlive the Node.
struct NodeMemory {
  NodeState& state;
  std::span<DirtyKey> written_keys;     // For the node's own writes.
  std::span<DirtyKey> received_keys;    // For those that it passes on to a further backup.
  std::span<LastBatches> last_batches;  // By the sender's index in the list.
  // Direct readers use these two, which start as zeros in each process. Both are indexed by a key's
  // hash, modulo their size, which is a power of two.
  std::span<std::atomic<uint32_t>> unconfirmed_writes;
  std::span<std::atomic<uint32_t>> request_counts;
  PrefixState::Halves& prefixes;
};

}  // namespace replicator

#pragma once

// What nodes send each other, apart from their clients' requests. wire.hpp encodes it.

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "peers/common/ring/list.hpp"
#include "xseg/command.hpp"

namespace replicator {

using ring::Hash;
using ring::Token;
using ring::Version;

// A time on the node's own clock. That clock must be monotonic, never stop, and run at most 5% fast
// or slow.
using Time = std::chrono::nanoseconds;

// What a node knows of the ring's flushes. Flushes are numbered, and a node adopts the highest
// numbers that it hears of.
struct Flushes {
  struct Delayed {
    uint64_t number = 0;              // The flush is done or cancelled once `due` reaches this.
    xseg::Seconds at = xseg::kNever;  // On the clock of the node that holds this struct.
  };

  uint64_t due = 0;  // The latest flush that every cache must apply.
  Delayed delayed;
};

// Sums up what a node knows of the ring's flushes of prefixes. See PrefixRound.
struct PrefixStamp {
  bool operator==(const PrefixStamp&) const = default;

  uint64_t round = 0;
  uint64_t digest = 0;  // The sum of the hashes of the round's prefixes.
};

// Identifies the sender of a message or batch, and says how up to date it is.
struct Sender {
  Token ring = 0;
  Version version = 0;  // Of its list.
  Flushes flushes;
  Token token = 0;
  std::string address;
  PrefixStamp prefixes{};
};

// A cache's memory in bytes, and the prefixes whose flushed items may still take some of it.
struct MemoryUsage {
  uint64_t used = 0;
  uint64_t limit = 0;
  uint64_t pending_prefixes = 0;
};

// What a member reports in its reply to a MemberPoll.
struct NodeLoad {
  uint64_t items = 0;  // The items that it is master of, if the poll asked for a count.
  MemoryUsage usage{};
  uint64_t rate = 0;  // See LoadMonitor for these two.
  bool is_overloaded = false;
};

// A control message between two nodes. It may be lost, duplicated or reordered.
struct Message {
  enum class Kind : uint8_t {
    kHeartbeat,  // Carries only the sender's state.
    kList,
    kLeaseRequest,
    kLeaseGrant,
    kPoll,  // See MemberPoll.
    kPollReply,
    kConfirmation,  // The last holder has the keys of a batch too.
    kPrefixes,
  };

  Kind kind = Kind::kHeartbeat;
  Sender sender{};
  std::shared_ptr<const ring::List> list{};
  Time requested_at{};  // When the lease was requested, on the requester's clock.
  uint64_t number = 0;  // Of the poll, or of the batch that is confirmed.
  bool asks_for_count = false;
  NodeLoad load{};
  std::vector<std::string> prefixes{};  // Of the sender's round, in kPrefixes and in polls.
};

enum class BatchKind : uint8_t {
  kDropRange,  // No items. The receiver takes one step of dropping some ranges, from `cursor`.
  kScanPage,   // The items that one step of a scan of some ranges finds, from `cursor`.
  kKeys,       // The states of keys that have changed.
};

// A node has up to one stream of each kind to another node.
enum class StreamKind : uint8_t {
  kToLastHolder,
  kToMiddleHolder,  // The receiver passes the keys on, and then sends a confirmation.
  kFill,
};
constexpr size_t kStreamKinds = 3;

// Describes a replication batch. For each of its keys, a batch has the state at the time when the
// batch was built: the value, flags, expiry, CAS and marks, or "absent".
struct BatchHeader {
  Sender sender;
  Token receiver = 0;
  uint64_t number = 0;  // Higher than that of any earlier batch from this sender.
  StreamKind stream = StreamKind::kToLastHolder;
  BatchKind kind = BatchKind::kKeys;
  uint64_t cursor = 0;  // Zero in the first step.
};

}  // namespace replicator

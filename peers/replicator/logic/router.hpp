#pragma once

#include <map>

#include "peers/replicator/logic/admission.hpp"
#include "peers/replicator/logic/gossip.hpp"

namespace replicator {

// Delivers each write to its key's master and each read to the nearest copy, and keeps the order of
// a key's ops while the list changes. An op *bounces* if it comes back unserved, and is then routed
// again.
//
// Invariants:
//  1. An op waits behind any earlier waiting op of its bucket. Ops from other nodes queue
//     separately from this node's own, so two nodes never wait for each other.
//  2. A bucket sends an op only if all its ops in flight went to the same member with the current
//     list version, and none has bounced.
//  3. An op that was relayed with an older version than the receiver's bounces. So do all that
//     follow it with that version, so they can be resent in order.
//  4. An op that bounced for another reason fails if a later op on its key has been served.
//  5. Once an op has timed out, later ops of its kind for that cell get one try and do not wait,
//     until one is served or the list changes. Otherwise they would hold every slot that other ops
//     need. Half a lease after the last failure, an op may wait briefly, since the cell may be
//     well.
class Router {
 public:
  Router(Context& context, Admission& admission, Gossip& gossip)
      : context_(context), admission_(admission), gossip_(gossip), buckets_(context.buckets()) {}

  // Serves, relays, queues or fails a new op on an item.
  void submit(ClientOp& op);
  // An op has come back from another node.
  void on_relayed(ClientOp& op, bool has_bounced);
  // An op that the Admission has started has its outcome.
  void on_finished(ClientOp& op, OpStatus status);
  // A backup has read an item that the op would have to change.
  void on_needs_master(ClientOp& op);
  bool has_waiting() const { return !waiting_.empty(); }
  void on_view();
  // Routes the waiting ops again, in the order of their arrival.
  void on_turn();

 private:
  struct HashBucket {
    xtypes::IntrusiveList<ClientOp>
        relayed;          // The ops that are in flight or have bounced, in order.
    Version version = 0;  // With which the ops in flight were relayed. Zero once one has bounced.
    uint32_t in_flight = 0;
    uint16_t server = 0;                // Of the ops in flight.
    std::array<uint32_t, 2> waiting{};  // Indexed by ClientOp::is_relayed_here.
  };

  HashBucket& bucket_of(const ClientOp& op) { return buckets_[context_.bucket_of(op.hash)]; }
  // The number of waiting ops that this op has to queue behind.
  uint32_t& waiting_with(const ClientOp& op) {
    return bucket_of(op).waiting[op.is_relayed_here() ? 1 : 0];
  }
  // For invariant 5.
  static std::pair<Hash, bool> kind_of(const ClientOp& op, const ring::Cell& cell) {
    return {cell.first, op.may_miss};
  }
  void record_success(const ClientOp& op);
  bool must_fail(ClientOp& op);
  void route(ClientOp& op);
  // Queues an op until the next round.
  void park(ClientOp& op);
  // Returns false if the op has to wait.
  bool serve_as_master(ClientOp& op, const ring::Cell& cell);
  // Handles an op from another node. Returns false if the op has to wait.
  bool serve_relayed(ClientOp& op);
  // Handles an op from this node's own client. Returns false if the op has to wait.
  bool dispatch(ClientOp& op);
  size_t server_for(const ClientOp& op, const ring::Cell& cell);
  void note_sent(ClientOp& op, size_t member);
  void on_returned(ClientOp& op, bool has_bounced);
  void finish(ClientOp& op, OpStatus status);

  Context& context_;
  Admission& admission_;
  Gossip& gossip_;
  std::vector<HashBucket> buckets_;
  // Sums over all buckets. While one is zero, an op need not read its bucket, which saves a CPU
  // cache miss.
  size_t in_flight_ = 0;
  size_t parked_ = 0;
  std::vector<ClientOp*> waiting_;
  std::vector<ClientOp*> retried_;  // Used only by `on_turn`, which reuses its memory.
  std::map<std::pair<Hash, bool>, Time> failing_;  // When an op last failed.
  Time missing_until_{};                           // Half a lease after a read last became a miss.
  std::vector<Time> avoided_until_;  // By member. Reads go to another holder meanwhile.
  uint64_t sequence_ = 0;
};

}  // namespace replicator

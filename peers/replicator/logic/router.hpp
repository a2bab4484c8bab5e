#pragma once

#include <set>

#include "peers/replicator/logic/admission.hpp"
#include "peers/replicator/logic/gossip.hpp"

namespace replicator {

// Delivers each op to its key's master, and keeps the order of a key's ops while the list changes.
// Only an eventual read is unordered, because it may go to the backup. A relayed op *bounces* if it
// comes back unserved, and is then routed again.
//
// Invariants:
//  1. An op waits behind any earlier waiting op of its bucket. Ops from other nodes queue
//     separately from this node's own, so two nodes never wait for each other.
//  2. A bucket relays an op only if all its ops in flight were relayed with the current list
//     version, and none has bounced.
//  3. An op that was relayed with an older version than the receiver's bounces. So do all that
//     follow it with that version, so they can be resent in order.
//  4. An op that bounced for another reason fails if a later op on its key has been served.
//  5. Once an op has timed out, later ops for that master get one try and do not wait, until one is
//     served or the list changes. Otherwise they would hold every slot that other ops need.
class Router {
 public:
  Router(Context& context, Admission& admission, Gossip& gossip)
      : context_(context),
        admission_(admission),
        gossip_(gossip),
        buckets_(context.settings.buckets) {}

  // Serves, relays, queues or fails a new op on an item.
  void submit(ClientOp& op);
  void on_relayed(ClientOp& op, bool has_bounced);
  void on_view() { failing_.clear(); }
  // Routes the waiting ops again, in the order of their arrival.
  void on_turn();

 private:
  struct HashBucket {
    xtypes::IntrusiveList<ClientOp>
        relayed;          // The ops that are in flight or have bounced, in order.
    Version version = 0;  // With which the ops in flight were relayed. Zero once one has bounced.
    uint32_t in_flight = 0;
    std::array<uint32_t, 2> waiting{};  // Indexed by ClientOp::is_relayed_here.
  };

  HashBucket& bucket_of(const ClientOp& op) { return buckets_[context_.bucket_of(op.hash)]; }
  // The number of waiting ops that this op has to queue behind.
  uint32_t& waiting_with(const ClientOp& op) {
    return bucket_of(op).waiting[op.is_relayed_here() ? 1 : 0];
  }
  size_t master_of(const ClientOp& op) const;
  void record_success(const ClientOp& op);
  void route(ClientOp& op);
  // Queues an op until the next round.
  void park(ClientOp& op);
  // Returns false if the op has to wait.
  bool serve_as_master(ClientOp& op);
  // Handles an op from another node. Returns false if the op has to wait.
  bool serve_relayed(ClientOp& op);
  // Handles an op from this node's own client. Returns false if the op has to wait.
  bool dispatch(ClientOp& op);
  // Gives half of the eventual reads to the backup. Returns false if the master should get this
  // one.
  bool try_backup(ClientOp& op, size_t master);
  void relay(ClientOp& op, size_t member);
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
  std::set<size_t> failing_;        // The masters of invariant 5.
  uint64_t sequence_ = 0;
};

}  // namespace replicator

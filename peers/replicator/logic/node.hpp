#pragma once

#include "peers/replicator/logic/flush_coordinator.hpp"
#include "peers/replicator/logic/membership_committer.hpp"
#include "peers/replicator/logic/prefix_flusher.hpp"
#include "peers/replicator/logic/router.hpp"

namespace replicator {

// One node of a ring, as a state machine with no I/O and no clock. Calls must not overlap.
//
// In each round, the Host calls `begin_round`, then any event methods, and then `end_round`. It
// must read the time after those events arrived. Host's comments say which callback answers each
// call. Between rounds, the Host may also call `advance_time` and then the methods for clients'
// ops. The Node then calls only the Host's methods for such ops.
//
// The Node passes events on to its components. A component's `on_view` is called when the node
// adopts a new list, and its `on_turn` at the end of every round.
class Node {
 public:
  // The host must outlive the Node. `saved` is the last list that was
  // given to Host::save_list, or null.
  Node(Host& host, NodeMemory memory, NodeSettings settings, Time now,
       const std::shared_ptr<const ring::List>& saved);
  Node(const Node&) = delete;
  Node& operator=(const Node&) = delete;

  const View& view() const { return context_.view; }
  Token token() const { return context_.state.token; }
  // Makes the node hand its cells over and leave the list. It keeps relaying requests. Leaving
  // needs the list store and another live member, so a Host that has to stop needs its own
  // deadline.
  void leave();
  bool is_leaving() const { return context_.state.is_leaving; }
  bool has_left() const { return policy_.has_left(); }

  void request_split() { autoscaler_.request_split(); }
  const ring::Contact& contact() const { return context_.contact(); }
  // Whether the node can serve all cells that it is master of.
  bool can_serve() const { return admission_.can_serve(); }
  // Whether it is a live member that hears from the others.
  bool is_in_touch() const { return leases_.is_confirmed() && leases_.is_in_touch(); }
  // Whether it has waited for some time, and no other node has been heard from.
  bool is_alone() const {
    return !context_.has_heard_another && context_.now > context_.awake_since + context_.lease();
  }
  // The Host reports to this monitor the result of each op that the node serves.
  LoadMonitor& load_monitor() { return monitor_; }

  void begin_round(Time now, xseg::Seconds wall_time);
  void advance_time(Time now, xseg::Seconds wall_time) {
    context_.now = now;
    context_.wall_time = wall_time;
  }
  // Whether clients' ops have left work that should not wait for the time that `end_round` gave.
  bool needs_round() const;
  // Does all the work that is possible now. Returns the latest time for the next round.
  Time end_round();

  void on_client_op(ClientOp& op) {
    if (!op.key.empty()) return router_.submit(op);
    op.prefix.empty() ? flushes_.submit(op) : prefixes_.submit(op);
  }
  void on_passed_through() { cache_.on_op_done(); }
  // `has_changed` must be true unless the item is certainly unchanged, and the other copies still
  // valid. For a read that `is_at_backup`, it says whether the master might have changed the item.
  void on_executed(ClientOp& op, bool has_changed);
  // `has_bounced` means that the other node, or the link to it, returned the op unserved.
  void on_relayed(ClientOp& op, bool has_bounced) {
    op.key.empty() ? prefixes_.on_relayed(op, has_bounced) : router_.on_relayed(op, has_bounced);
  }

  // `usage` is empty if the probe failed.
  void on_probed(std::optional<MemoryUsage> usage) { leases_.on_probed(usage); }
  // `items` is empty if the count failed.
  void on_counted(std::optional<uint64_t> items) { poll_responder_.on_counted(items); }
  // `cursor` is empty if the task failed. After a step of a drop it is the next cursor, which is
  // zero at the end.
  void on_cache_task_done(std::optional<uint64_t> cursor) { cache_.on_cache_task_done(cursor); }
  // `pending` is empty if the flush failed, and otherwise how many prefixes the cache has pending.
  void on_prefix_flushed(std::optional<uint64_t> pending) {
    if (pending) leases_.note_pending_prefixes(*pending);
    cache_.on_cache_task_done(pending);
  }
  // `progress` is empty if the batch failed. Otherwise the receiver has applied the batch, and
  // `progress` is the next cursor, or for BatchKind::kKeys the number of keys that were sent.
  void on_batch_done(uint64_t number, std::optional<uint64_t> progress) {
    chains_.on_batch_done(number, progress);
    fills_.on_batch_done(number, progress);
  }

  void on_message(const Message& message);
  // Whether to apply a batch from another node. If so, the Host applies it to the cache, calls
  // `on_batch_applied`, and then answers the sender. If the cache cannot store an item of the
  // batch, it must drop that key's old item.
  // `keys` are those of a batch of StreamKind::kToMiddleHolder.
  [[nodiscard]] bool accept_batch(const BatchHeader& header,
                                  std::span<const std::string_view> keys);
  void on_batch_applied() { cache_.on_batch_applied(); }

  // `list` is null if the store has none.
  void on_loaded(const std::shared_ptr<const ring::List>& list);
  // `is_stored` is false if another change was stored first.
  void on_stored(bool is_stored);
  void on_store_refused() { committer_.on_store_refused(); }
  void on_store_failed() { committer_.on_store_failed(); }
  void on_provisioned(bool has_succeeded) { instances_.on_provisioned(has_succeeded); }

 private:
  bool is_of_this_ring(const Sender& sender) const {
    return context_.view.list && sender.ring == context_.view.list->ring;
  }
  // Switches to a list, if it is newer than the current one.
  void adopt(const std::shared_ptr<const ring::List>& list);
  void switch_to(const std::shared_ptr<const ring::List>& list);
  void disconnect_failed_members(const ring::List& old);
  void on_heard(const Sender& sender);
  void replicate();
  void run_components();

  Context context_;
  Leases leases_{context_};
  Gossip gossip_{context_};
  CacheReconciler cache_{context_};
  Journal journal_{context_};
  Chains chains_{context_, leases_, cache_, journal_};
  Fills fills_{context_, cache_, journal_};
  LoadMonitor monitor_{context_};
  Admission admission_{context_, leases_, cache_, journal_, chains_, monitor_};
  ReadGate gate_{context_, admission_};
  Router router_{context_, admission_, gossip_};
  FlushCoordinator flushes_{context_};
  PrefixFlusher prefixes_{context_, gate_};
  PollResponder poll_responder_{context_};
  InstanceManager instances_{context_};
  Autoscaler autoscaler_{context_, monitor_, leases_, instances_};
  MembershipPolicy policy_{context_, leases_, fills_, autoscaler_};
  MembershipCommitter committer_{context_, policy_, cache_, journal_, gate_};
  Time round_began_ = context_.now;
  Time next_sweep_{};  // When to look for ops that have timed out in the journal.
};

}  // namespace replicator

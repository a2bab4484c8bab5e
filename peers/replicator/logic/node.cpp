#include "peers/replicator/logic/node.hpp"

#include <utility>

namespace replicator {

Node::Node(Host& host, NodeState& state, std::span<DirtyKey> dirty_keys, NodeSettings settings,
           Time now, const std::shared_ptr<const ring::List>& saved)
    : context_{.host = host,
               .state = state,
               .settings = std::move(settings),
               .now = now,
               .random = std::minstd_rand(state.token + state.last_number),
               .awake_since = now},
      journal_(context_, dirty_keys) {
  context_.settings.contact.token = state.token;
  adopt(saved);
}

void Node::leave() {
  xtypes::commit(context_.state.is_leaving, true);
  xtypes::commit(context_.state.is_scaling_in, false);
}

// Gossip asks for a round at every heartbeat, so a longer gap means that the process stalled.
void Node::set_time(Time now, xseg::Seconds wall_time) {
  if (now > context_.now + context_.lease() / 4) context_.awake_since = now;
  context_.now = now;
  context_.wall_time = wall_time;
}

Time Node::end_round() {
  context_.wake_at = Time::max();
  run_components();
  while (!context_.to_self.empty()) {
    for (const Message& message : std::exchange(context_.to_self, {})) on_message(message);
    run_components();
  }
  return context_.wake_at;
}

// The order matters: each component may unblock work for those after it.
void Node::run_components() {
  if (context_.now >= next_sweep_) {
    next_sweep_ = context_.now + context_.heartbeat();
    journal_.time_out(context_.now);
  }
  // Only a confirmed member is sure to have heard of any flush that replaced the delayed one.
  if (context_.is_delayed_flush_due() && leases_.is_confirmed_member()) {
    xtypes::commit(context_.state.flushes.due, context_.state.flushes.delayed.number);
  }
  leases_.on_turn();
  gossip_.on_turn();
  cache_.on_turn();
  replication_.on_turn();
  monitor_.on_turn();
  instances_.on_turn();
  committer_.on_turn();
  router_.on_turn();
  flushes_.on_turn();
  if (!admission_.can_serve()) return;
  poll_responder_.answer({0, leases_.usage(), monitor_.rate(), monitor_.is_overloaded()});
}

void Node::on_executed(ClientOp& op, bool has_changed) {
  cache_.on_executed();
  journal_.on_executed(op, has_changed);
}

void Node::on_message(const Message& message) {
  if (!is_of_this_ring(message.sender)) return;
  adopt(message.list);
  gossip_.on_heard(message.sender);
  switch (message.kind) {
    case Message::Kind::kLeaseRequest:
      return leases_.on_lease_request(message);
    case Message::Kind::kLeaseGrant:
      return leases_.on_lease_grant(message);
    case Message::Kind::kPoll:
      return poll_responder_.on_poll(message);
    case Message::Kind::kPollReply:
      flushes_.on_poll_reply(message);
      autoscaler_.on_poll_reply(message);
      return planner_.on_poll_reply(message);
    case Message::Kind::kHeartbeat:
    case Message::Kind::kList:
      return;
  }
}

bool Node::accept_batch(const BatchHeader& header) {
  if (!is_of_this_ring(header.sender)) return false;
  gossip_.on_heard(header.sender);
  return journal_.has_space_to_forward() && cache_.accept_batch(header);
}

void Node::on_batch_applied(std::span<const std::string_view> keys) {
  cache_.on_batch_applied();
  replication_.forward(keys);
}

void Node::on_loaded(const std::shared_ptr<const ring::List>& list) {
  adopt(list);
  committer_.on_loaded();
}

void Node::on_stored(bool is_stored) {
  const View old = context_.view;
  adopt(committer_.on_stored(is_stored));
  if (is_stored) gossip_.announce(old);
}

void Node::adopt(const std::shared_ptr<const ring::List>& list) {
  if (!list || list->version <= context_.view.version) return;
  context_.host.save_list(list);
  const View old = std::exchange(context_.view, View(list, context_.state.token));
  leases_.on_view(old);
  cache_.on_view(old);
  replication_.on_view();
  router_.on_view();
  poll_responder_.on_view();
  monitor_.on_view(old);
  instances_.on_view();
  autoscaler_.on_view(old);
  planner_.on_view(old);
  if (!old.list) return;
  for (const ring::Member& member : old.list->members) {
    // A member that has handed over is alive, and still answers what it was sent.
    if (list->contains(member) || list->has_handed_over(member.contact)) continue;
    if (member.contact.token != context_.state.token) context_.host.disconnect(member.contact);
  }
}

}  // namespace replicator

#include "peers/replicator/logic/node.hpp"

#include <utility>

namespace replicator {

Node::Node(Host& host, NodeMemory memory, NodeSettings settings, Time now,
           const std::shared_ptr<const ring::List>& saved)
    : context_{.host = host,
               .memory = memory,
               .settings = std::move(settings),
               .now = now,
               .random = std::minstd_rand(memory.state.token + memory.state.last_number),
               .awake_since = now} {
  context_.settings.contact.token = memory.state.token;
  if (saved) switch_to(saved);
}

void Node::leave() {
  xtypes::commit(context_.state.is_leaving, true);
  xtypes::commit(context_.state.is_scaling_in, false);
}

// Gossip asks for a round at every heartbeat, so a longer gap means that the process stalled.
void Node::begin_round(Time now, xseg::Seconds wall_time) {
  if (now > round_began_ + context_.lease() / 4) context_.awake_since = now;
  round_began_ = now;
  advance_time(now, wall_time);
}

bool Node::needs_round() const {
  return journal_.has_appended() || gossip_.has_extra_heartbeats() || router_.has_waiting() ||
         prefixes_.has_ops() || !cache_.is_ready() || context_.pause() != Pause::kNone;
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
    next_sweep_ = context_.now + context_.settings.miss_timeout / 8;
    journal_.time_out();
  }
  if (!journal_.empty()) context_.wake_by(next_sweep_);
  // Only a member that has its leases is sure to have heard of any flush that replaced the delayed
  // one.
  if (context_.is_delayed_flush_due() && leases_.is_confirmed() && admission_.has_leases()) {
    xtypes::commit(context_.state.flushes.due, context_.state.flushes.delayed.number);
  }
  leases_.on_turn();
  gossip_.on_turn();
  cache_.on_turn();
  replicate();
  monitor_.on_turn();
  instances_.on_turn();
  committer_.on_turn();
  router_.on_turn();
  gossip_.send_extra_heartbeats();
  flushes_.on_turn();
  prefixes_.on_turn();
  gate_.on_turn();
  if (!admission_.is_open() || leases_.has_fences() || context_.pause() != Pause::kNone) return;
  poll_responder_.answer({0, leases_.usage(), monitor_.rate(), monitor_.is_overloaded()});
}

void Node::replicate() {
  if (!context_.view.list) return;
  for (JournalEntry* const entry : journal_.appended()) {
    fills_.add(*entry);
    chains_.add(*entry);
  }
  journal_.appended().clear();
  chains_.on_turn();
  fills_.on_turn();
  for (const auto& [op, status] : journal_.finished()) router_.on_finished(*op, status);
  journal_.finished().clear();
}

void Node::on_executed(ClientOp& op, bool has_changed) {
  cache_.on_op_done();
  const bool needs_master = op.is_at_backup && has_changed;
  op.is_eventual |= needs_master;  // So that it does not wait here first.
  const std::optional<OpStatus> status = journal_.on_executed(op, has_changed);
  if (needs_master) return router_.on_needs_master(op);
  if (status) router_.on_finished(op, *status);
}

void Node::on_heard(const Sender& sender) {
  if (sender.flushes.due > context_.state.flushes.due) gate_.close();
  gossip_.on_heard(sender);
  leases_.on_heard(sender);
}

void Node::on_message(const Message& message) {
  if (!is_of_this_ring(message.sender)) return;
  adopt(message.list);
  prefixes_.on_message(message);
  on_heard(message.sender);
  switch (message.kind) {
    case Message::Kind::kLeaseRequest:
      return leases_.on_lease_request(message);
    case Message::Kind::kLeaseGrant:
      return leases_.on_lease_grant(message);
    case Message::Kind::kPoll:
      return poll_responder_.on_poll(message);
    case Message::Kind::kPollReply:
      flushes_.on_poll_reply(message);
      prefixes_.on_poll_reply(message);
      autoscaler_.on_poll_reply(message);
      return policy_.on_poll_reply(message);
    case Message::Kind::kConfirmation:
      return chains_.on_confirmation(message.number);
    case Message::Kind::kHeartbeat:
    case Message::Kind::kList:
    case Message::Kind::kPrefixes:
      return;
  }
}

bool Node::accept_batch(const BatchHeader& header, std::span<const std::string_view> keys) {
  if (!is_of_this_ring(header.sender)) return false;
  on_heard(header.sender);
  if (!journal_.has_space_to_receive(keys.size()) || !cache_.accept_batch(header)) return false;
  if (!keys.empty()) journal_.receive(header, keys);
  return true;
}

void Node::on_loaded(const std::shared_ptr<const ring::List>& list) {
  adopt(list);
  const Time began = committer_.on_loaded();
  if (list) leases_.on_loaded(began);
}

void Node::on_stored(bool is_stored) {
  const View old = context_.view;
  adopt(committer_.on_stored(is_stored));
  if (is_stored) gossip_.announce(old);
}

void Node::adopt(const std::shared_ptr<const ring::List>& list) {
  if (!list || list->version <= context_.view.version) return;
  gate_.close();
  leases_.fence_failed_members(*list);
  switch_to(list);
}

void Node::switch_to(const std::shared_ptr<const ring::List>& list) {
  context_.host.save_list(list);
  const View old = std::exchange(context_.view, View(list, context_.state.token));
  prefixes_.on_view();
  leases_.on_view(old);
  cache_.on_view(old);
  chains_.on_view();
  fills_.on_view();
  journal_.on_view();
  router_.on_view();
  poll_responder_.on_view();
  monitor_.on_view(old);
  instances_.on_view();
  autoscaler_.on_view(old);
  policy_.on_view(old);
  if (old.list) disconnect_failed_members(*old.list);
}

// A member that has handed over is alive, and still answers what it was sent.
void Node::disconnect_failed_members(const ring::List& old) {
  const ring::List& list = *context_.view.list;
  for (const ring::Member& member : old.members) {
    const Token token = member.contact.token;
    if (member.is_live() && !list.has_live(member) && token != context_.state.token &&
        !list.has_handed_over(token))
      context_.host.disconnect(member.contact);
  }
}

}  // namespace replicator

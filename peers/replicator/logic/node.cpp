#include "peers/replicator/logic/node.hpp"

#include <utility>

namespace replicator {

Node::Node(Host& host, Memory& memory, std::span<Note> notes, Settings settings, Time now,
           const std::shared_ptr<const ring::List>& kept)
    : context_{.host = host,
               .memory = memory,
               .settings = std::move(settings),
               .now = now,
               .random = std::minstd_rand(memory.token + memory.last_number),
               .awake_since = now},
      leases_(context_),
      gossip_(context_),
      keeper_(context_),
      journal_(context_, notes),
      outflow_(context_, keeper_, journal_),
      server_(context_, leases_, keeper_, journal_, outflow_),
      router_(context_, server_, gossip_),
      flusher_(context_),
      callers_(context_),
      gauge_(context_, keeper_),
      buyer_(context_),
      sizer_(context_, gauge_, leases_, buyer_),
      wishes_(context_, leases_, outflow_, sizer_),
      steward_(context_, wishes_, keeper_, outflow_) {
  adopt(kept);
}

void Node::leave() {
  xtypes::commit(context_.memory.is_leaving, true);
  xtypes::commit(context_.memory.is_shed, false);
}

// Gossip asks for a round at every beat.
void Node::set_time(Time now, xseg::Seconds wall_time) {
  if (now > context_.now + context_.lease() / 4) context_.awake_since = now;
  context_.now = now;
  context_.wall_time = wall_time;
}

Time Node::end_round() {
  context_.wake_at = Time::max();
  take_turns();
  while (!context_.to_self.empty()) {
    for (const Message& message : std::exchange(context_.to_self, {})) on_message(message);
    take_turns();
  }
  return context_.wake_at;
}

// Each may make work possible for those after it.
void Node::take_turns() {
  if (context_.now >= next_sweep_) {
    next_sweep_ = context_.now + context_.beat();
    journal_.give_up(context_.now);
  }
  // Only a member is sure to have heard of any flush that replaced the plan.
  if (context_.has_ripe_plan() && leases_.is_listed()) {
    xtypes::commit(context_.memory.flushes.due, context_.memory.flushes.plan.number);
  }
  leases_.on_turn();
  gossip_.on_turn();
  keeper_.on_turn();
  outflow_.on_turn();
  gauge_.on_turn();
  buyer_.on_turn();
  steward_.on_turn();
  router_.on_turn();
  flusher_.on_turn();
  if (!server_.is_open()) return;
  callers_.answer({0, leases_.fullness(), gauge_.rate(), gauge_.is_pressed()});
}

void Node::on_ran(Job& job, bool has_changed) {
  keeper_.on_ran();
  journal_.on_ran(job, has_changed);
}

bool Node::is_of_this_ring(const Stamp& stamp) const {
  return context_.view.list && stamp.ring == context_.view.list->ring;
}

void Node::on_message(const Message& message) {
  if (!is_of_this_ring(message.stamp)) return;
  adopt(message.list);
  gossip_.notice(message.stamp);
  switch (message.kind) {
    case Message::Kind::kAskForLease:
      return leases_.on_asked(message);
    case Message::Kind::kGrant:
      return leases_.on_grant(message);
    case Message::Kind::kCall:
      return callers_.on_call(message);
    case Message::Kind::kHere:
      flusher_.on_here(message);
      sizer_.on_here(message);
      return wishes_.on_here(message);
    case Message::Kind::kHello:
    case Message::Kind::kList:
      return;
  }
}

bool Node::on_parcel(const Label& label) {
  if (!is_of_this_ring(label.stamp)) return false;
  gossip_.notice(label.stamp);
  return journal_.has_room_to_pass_on() && keeper_.take(label);
}

void Node::on_unpacked(std::span<const std::string_view> keys) {
  keeper_.on_unpacked();
  outflow_.pass_on(keys);
}

void Node::on_loaded(const std::shared_ptr<const ring::List>& list) {
  adopt(list);
  steward_.on_loaded();
}

void Node::on_swapped(bool is_stored) {
  const View old = context_.view;
  adopt(steward_.on_swapped(is_stored));
  if (is_stored) gossip_.announce(old);
}

void Node::adopt(const std::shared_ptr<const ring::List>& list) {
  if (!list || list->version <= context_.view.version) return;
  context_.host.keep(list);
  const View old = std::exchange(context_.view, View(list, context_.memory.token));
  leases_.on_view(old);
  keeper_.on_view(old);
  outflow_.on_view();
  router_.on_view();
  callers_.on_view();
  gauge_.on_view(old);
  buyer_.on_view();
  sizer_.on_view(old);
  wishes_.on_view(old);
  if (old.list) hang_up_on_the_dead(*old.list);
}

// One that has handed over still answers what it was sent.
void Node::hang_up_on_the_dead(const ring::List& old) {
  const ring::List& list = *context_.view.list;
  for (const ring::Member& member : old.members) {
    const std::optional<size_t> same = list.find(member.id);
    if (same && list.members[*same].contact.token == member.contact.token) continue;
    if (member.contact.token != context_.memory.token && !list.has_handed_over(member.contact)) {
      context_.host.hang_up(member.contact);
    }
  }
}

}  // namespace replicator

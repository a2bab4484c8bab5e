#include "peers/replicator/logic/gossip.hpp"

#include <set>
#include <utility>

namespace replicator {

void Gossip::on_heard(const Sender& sender) {
  Flushes& own = context_.state.flushes;
  if (sender.flushes.due > own.due) xtypes::commit(own.due, sender.flushes.due);
  if (sender.flushes.delayed.number > own.delayed.number) {
    xtypes::commit(own.delayed.at, sender.flushes.delayed.at);
    xtypes::commit(own.delayed.number, sender.flushes.delayed.number);
  }
  if (sender.token == context_.state.token) return;
  context_.has_heard_another = true;
  if (sender.version < context_.view.version) {
    send_list(sender.address);
  } else if (sender.version > context_.view.version || sender.flushes.due < own.due ||
             sender.flushes.delayed.number < own.delayed.number) {
    context_.send(sender.address, {});  // A heartbeat, so that the sender sees the difference.
  } else if (sender.prefixes != context_.prefixes.stamp() &&
             context_.shares_prefixes_with(sender)) {
    context_.send(sender.address, {.kind = Message::Kind::kPrefixes});
  }
}

void Gossip::compare_soon(const std::string& address) {
  if (context_.now < next_comparison_) return;
  next_comparison_ = context_.now + kRetryDelay;
  compare_with_ = address;
}

void Gossip::send_extra_heartbeats() {
  const std::optional<std::string> address = std::exchange(compare_with_, std::nullopt);
  if (!address) return;
  if (!address->empty()) context_.send(*address, {});
  send_heartbeat();
}

void Gossip::announce(const View& old) {
  constexpr size_t kMostNotified = 64;
  std::set<std::string> addresses;
  for (const View* const view : {&old, &std::as_const(context_.view)}) {
    for (const size_t member : view->partners) addresses.insert(view->contact_of(member).address);
  }
  const ring::List& list = *context_.view.list;
  if (list.members.size() + list.spares.size() <= kMostNotified) {
    for (const ring::Contact& node : list.contacts()) addresses.insert(node.address);
  }
  for (const std::string& address : addresses) {
    if (address != context_.address()) send_list(address);
  }
}

void Gossip::on_turn() {
  if (context_.now >= next_heartbeat_) {
    next_heartbeat_ = context_.now + context_.heartbeat();
    send_heartbeat();
  }
  context_.wake_by(next_heartbeat_);
}

void Gossip::send_heartbeat() {
  const View& view = context_.view;
  if (!view.list || view.list->members.empty()) return;
  const ring::Member& member = view.list->members[context_.random() % view.list->members.size()];
  if (&member != view.self && member.is_live()) context_.send(member.contact.address, {});
}

void Gossip::send_list(const std::string& address) {
  context_.send(address, {.kind = Message::Kind::kList, .list = context_.view.list});
}

}  // namespace replicator

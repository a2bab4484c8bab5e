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
  context_.last_heard = context_.now;
  if (sender.version < context_.view.version) {
    send_list(sender.address);
  } else if (sender.version > context_.view.version || sender.flushes.due < own.due ||
             sender.flushes.delayed.number < own.delayed.number) {
    context_.send(sender.address, {});  // A heartbeat, so that the sender sees the difference.
  }
}

void Gossip::compare_soon(const std::string& address) {
  if (context_.now < next_comparison_) return;
  next_comparison_ = context_.now + kRetryDelay;
  if (!address.empty()) context_.send(address, {});
  send_heartbeat();
}

void Gossip::announce(const View& old) {
  // On each side. A leave affects the backup's backup, and one more covers all of a small ring.
  constexpr size_t kNeighboursNotified = 3;
  std::set<std::string> addresses;
  for (const View* const view : {&old, &std::as_const(context_.view)}) {
    if (!view->list) continue;
    const ring::List& list = *view->list;
    if (list.move) {
      addresses.insert(list.move->newcomer.address);
      addresses.insert(list.members[*list.find(list.move->mover)].contact.address);
    }
    if (view->self == nullptr) continue;
    size_t after = view->index;
    size_t before = view->index;
    for (size_t step = 0; step < kNeighboursNotified; ++step) {
      addresses.insert(list.members[after = list.backup_of(after)].contact.address);
      addresses.insert(list.members[before = list.predecessor_of(before)].contact.address);
    }
  }
  for (const std::string& address : addresses) {
    if (!address.empty() && address != context_.address()) send_list(address);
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
  const size_t skipped = view.self != nullptr ? 1 : 0;
  if (!view.list || view.list->members.size() == skipped) return;
  const std::vector<ring::Member>& members = view.list->members;
  const size_t step = skipped + context_.random() % (members.size() - skipped);
  context_.send(members[(view.index + step) % members.size()].contact.address, {});
}

void Gossip::send_list(const std::string& address) {
  context_.send(address, {.kind = Message::Kind::kList, .list = context_.view.list});
}

}  // namespace replicator

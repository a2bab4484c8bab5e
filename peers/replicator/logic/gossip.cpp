#include "peers/replicator/logic/gossip.hpp"

#include <set>
#include <utility>

namespace replicator {
namespace {

// On each side. A leave reaches the guardian's guardian, and one more makes a small ring whole.
constexpr size_t kNeighboursTold = 3;

}  // namespace

void Gossip::notice(const Stamp& stamp) {
  Flushes& own = context_.memory.flushes;
  if (stamp.flushes.due > own.due) xtypes::commit(own.due, stamp.flushes.due);
  if (stamp.flushes.plan.number > own.plan.number) {
    xtypes::commit(own.plan.at, stamp.flushes.plan.at);
    xtypes::commit(own.plan.number, stamp.flushes.plan.number);
  }
  if (stamp.sender == context_.memory.token) return;
  context_.last_heard = context_.now;
  if (stamp.version < context_.view.version) {
    send_list(stamp.address);
  } else if (stamp.version > context_.view.version || stamp.flushes.due < own.due ||
             stamp.flushes.plan.number < own.plan.number) {
    context_.send(stamp.address, {});
  }
}

void Gossip::compare_soon(const std::string& address) {
  if (context_.now < next_comparison_) return;
  next_comparison_ = context_.now + kPause;
  if (!address.empty()) context_.send(address, {});
  greet_any();
}

void Gossip::announce(const View& old) {
  std::set<std::string> addresses;
  for (const View* const view : {&old, &std::as_const(context_.view)}) {
    if (view->list && view->list->move) addresses.insert(view->list->move->newcomer.address);
    if (view->list && view->list->move && !view->is_mover) {
      const ring::List& list = *view->list;
      addresses.insert(list.members[*list.find(list.move->mover)].contact.address);
    }
    if (view->self == nullptr) continue;
    const ring::List& list = *view->list;
    size_t after = view->index;
    size_t before = view->index;
    for (size_t step = 0; step < kNeighboursTold; ++step) {
      addresses.insert(list.members[after = list.guardian_of(after)].contact.address);
      addresses.insert(list.members[before = list.ward_of(before)].contact.address);
    }
  }
  for (const std::string& address : addresses) {
    if (!address.empty() && address != context_.address()) send_list(address);
  }
}

void Gossip::on_turn() {
  if (context_.now >= next_greeting_) {
    next_greeting_ = context_.now + context_.beat();
    greet_any();
  }
  context_.wake_by(next_greeting_);
}

void Gossip::greet_any() {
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

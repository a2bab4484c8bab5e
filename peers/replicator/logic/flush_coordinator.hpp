#pragma once

#include <deque>

#include "peers/replicator/logic/member_poll.hpp"

namespace replicator {

// Carries out the flushes that this node's clients send, one at a time and without the list store.
//
// A flush waits while a failed member may be serving a cell. It then polls every live member twice.
// The first poll learns the highest flush number that any member has. The flush takes the next
// number, and the second poll spreads it. A node accepts a batch only from a node that has applied
// the same flushes, so no copy of an older item survives a flush.
class FlushCoordinator {
 public:
  explicit FlushCoordinator(Context& context)
      : context_(context), poll_(context, MemberPoll::Kind::kOfOneList) {}

  // Queues a flush. It is answered by Host::answer, at the latest after the op timeout.
  void submit(ClientOp& op);
  void on_poll_reply(const Message& message) { poll_.on_poll_reply(message); }
  void on_turn();

 private:
  void assign_number(const ClientOp& op);
  void finish(OpStatus status);

  Context& context_;
  MemberPoll poll_;
  std::deque<ClientOp*> ops_;
  bool is_numbered_ = false;  // The first op has its number, and is in its second poll.
};

}  // namespace replicator

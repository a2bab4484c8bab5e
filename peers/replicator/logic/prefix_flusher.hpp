#pragma once

#include <deque>

#include "peers/replicator/logic/member_poll.hpp"
#include "peers/replicator/logic/read_gate.hpp"

namespace replicator {

// Carries out flushes of prefixes, without the list store. One member, the *sequencer*, runs them
// one at a time, and the other nodes relay them to it.
//
// A flush waits while a failed member may be serving a cell. The sequencer then polls every live
// member twice. The first poll ends once all have applied the same PrefixRound as the sequencer.
// The flush begins the next round, and the second poll ends once all have applied that.
//
// Invariants:
//  1. A node takes prefixes only from a live member with its own list, and only while it is live.
//     So nothing is added to a round that a poll has found complete.
//  2. A node that is not live and holds no cell forgets its round, which the others may never have
//     heard of. Whatever it holds later is copied from a node that has its new stamp.
class PrefixFlusher {
 public:
  // No new prefix is taken while a member has this many pending. A cache has places for a few more,
  // since members report a little late.
  static constexpr size_t kMostPending = 1000;

  PrefixFlusher(Context& context, ReadGate& gate)
      : context_(context), gate_(gate), poll_(context, MemberPoll::Kind::kOfOneList) {}

  // Queues a flush. It is answered by Host::answer.
  void submit(ClientOp& op);
  void on_relayed(ClientOp& op, bool has_bounced);
  // Adopts the prefixes in any message. Call it before Gossip::on_heard.
  void on_message(const Message& message);
  void on_poll_reply(const Message& message);
  bool has_ops() const { return !ops_.empty(); }
  void on_view();
  void on_turn();

 private:
  // These return whether the first op has left the queue, or is about to begin its second poll.
  bool advance(ClientOp& op);
  bool begin_round(const ClientOp& op);
  bool has_polled();
  bool has_room_for(std::string_view prefix) const;
  void add(uint64_t round, std::string_view prefix);
  void finish(OpStatus status);

  Context& context_;
  ReadGate& gate_;
  MemberPoll poll_;
  PrefixStamp polled_;  // This node's stamp when the poll began.
  std::deque<ClientOp*> ops_;
  size_t sequencer_ = View::kNone;
  uint64_t round_ = 0;  // The one that the first op has begun, or zero.
  // The last kMostPending prefixes that this process has heard of, the oldest first. A cache
  // retires prefixes in that order, so one with as many pending has all of these.
  std::deque<Hash> recent_;
};

}  // namespace replicator

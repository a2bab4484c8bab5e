#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Spreads the list, the flush numbers and the flushed prefixes. At every heartbeat interval, a node
// sends a heartbeat to one random member. Every message and batch says how up to date its sender
// is, and the receiver sees to it that whichever of the two is behind catches up.
class Gossip {
 public:
  explicit Gossip(Context& context) : context_(context) {}

  // Adopts the sender's flush numbers if they are higher. Replies if either node is behind.
  void on_heard(const Sender& sender);
  // Has `send_extra_heartbeats` send an extra heartbeat to a random member, and to `address` if
  // given, because some node seems to have an old list. That happens at most once in kRetryDelay.
  void compare_soon(const std::string& address = {});
  bool has_extra_heartbeats() const { return compare_with_.has_value(); }
  void send_extra_heartbeats();
  // Sends the list that this node has just committed to its partners, or in a small ring to all.
  void announce(const View& old);
  void on_turn();

 private:
  void send_heartbeat();
  void send_list(const std::string& address);

  Context& context_;
  Time next_heartbeat_{};
  Time next_comparison_{};
  std::optional<std::string> compare_with_;
};

}  // namespace replicator

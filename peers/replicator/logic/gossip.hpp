#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Spreads the list and the flushes. Each beat, a node greets one member at random. Whoever finds
// from any stamp that one of the two is behind sees to it that this one catches up.
class Gossip {
 public:
  explicit Gossip(Context& context) : context_(context) {}

  void notice(const Stamp& stamp);
  // There is a sign that this node is behind, or the one at that address if it is known.
  void compare_soon(const std::string& address = {});
  // Tells the nodes that a change by this one can concern.
  void announce(const View& old);
  void on_turn();

 private:
  void greet_any();
  void send_list(const std::string& address);

  Context& context_;
  Time next_greeting_{};
  Time next_comparison_{};
};

}  // namespace replicator

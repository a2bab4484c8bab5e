#pragma once

#include <deque>

#include "peers/replicator/logic/roll_call.hpp"

namespace replicator {

// Carries out this node's clients' flushes, one at a time, without the store.
//
// A first roll call brings the highest number that any member has. The flush takes the next, and a
// second roll call spreads that. Parcels pass only between nodes that have been through the same
// flushes, so no copy of an older item outlives it.
class Flusher {
 public:
  explicit Flusher(Context& context) : context_(context), roll_call_(context) {}

  void take(Job& job);
  void on_here(const Message& message) { roll_call_.on_here(message); }
  void on_turn();

 private:
  void number(const Job& job);
  void end(Verdict verdict);

  Context& context_;
  RollCall roll_call_;
  std::deque<Job*> jobs_;
  bool is_numbered_ = false;  // The first of them.
};

}  // namespace replicator

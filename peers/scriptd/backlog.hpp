#pragma once

#include "peers/scriptd/workshop.hpp"

namespace scriptd {

// Keeps calls that wait for slow Lua from using up the slots and buffers of their senders, which
// ordinary keys need too. Call it at the end of each turn.
//
// When a sender runs short, its calls are answered with tickets: see Replies::defer. They keep
// their places in their lines. The sender asks again, but serves its other clients first.
class Backlog {
 public:
  void on_turn(Workshop& shop);

 private:
  int64_t next_check_ns_ = 0;
};

}  // namespace scriptd

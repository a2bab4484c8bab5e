#pragma once

#include "peers/frontend/handover/channel.hpp"
#include "peers/frontend/shared.hpp"

namespace frontend::handover {

// Passes one thread's connections to the run that has the port now. Exactly one process serves a
// connection at any time:
//  1. The receiver touches a connection only after it has sent the receipt for it.
//  2. The sender keeps its own copy, untouched, until it has that receipt.
//  3. Before the sender takes any back, it shuts the channel and reads the receipts that were sent.
//
// When a channel fails or stalls, another is made at the next tick, or at once if the port has
// changed hands.
class Sender final : public xseg::Watcher {
 public:
  Sender(xseg::Loop& loop, Shared& shared);

  // Whether a receiver has answered on this channel. Until then connections are best left at work.
  bool is_open() const { return is_open_; }
  // How many more connections are worth pausing for now.
  size_t room() const;
  // It must be open. The lobby counts the connection until it has been taken.
  void offer(Arrival arrival);
  // The offers that were not taken, to be served again.
  std::vector<Arrival> take_back() { return std::exchange(refused_, {}); }

  // Sends and receives up to a bound. True if there may be more to do at once.
  bool exchange();
  void on_tick();
  void on_ready(uint32_t /*events*/) override { may_move_ = true; }

 private:
  void connect();
  bool has_untried_successor() const;
  void post_changes();
  xseg::Transfer take_receipt();
  void hang_up();
  void warn();

  xseg::Loop& loop_;
  Shared& shared_;
  std::optional<Channel> channel_;
  bool is_open_ = false;
  bool may_move_ = false;
  int quiet_ticks_ = 0;
  uint32_t runs_tried_ = 0;          // The port's count of runs at the last `connect`.
  std::optional<uint64_t> edition_;  // Of the adjustments, as last posted on this channel.
  std::deque<Arrival> unanswered_;   // One for each message. That of Changes has no socket.
  std::vector<Arrival> refused_;
};

}  // namespace frontend::handover

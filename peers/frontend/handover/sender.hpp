#pragma once

#include "peers/frontend/handover/channel.hpp"
#include "peers/frontend/shared_state.hpp"

namespace frontend::handover {

// Hands one thread's connections over to the run that has the port now. These invariants ensure
// that exactly one process serves a connection at any time:
//  1. The receiver touches a connection only after it has sent the acknowledgement for it.
//  2. The sender keeps its own copy of the connection, untouched, until that acknowledgement.
//  3. Before the sender takes any connection back, it shuts the channel down, and reads all the
//     acknowledgements that were sent.
//
// If a channel fails or stalls, the sender connects again at the next tick, or at once if another
// run has taken the port.
class Sender final : public xseg::Watcher {
 public:
  Sender(xseg::Loop& loop, SharedState& shared) : loop_(loop), shared_(shared) { connect(); }

  // Whether a receiver has answered on this channel. Until then, no connection should be paused.
  bool is_open() const { return is_open_; }
  // How many more connections should be paused and offered for now.
  size_t free_offers() const;
  // Queues a connection for the receiver. The sender must be open. The registry goes on counting
  // the connection until the receiver has acknowledged it.
  void offer(DetachedConnection detached);
  // Returns the offered connections that no receiver took. The caller has to serve them again.
  std::vector<DetachedConnection> take_back() { return std::exchange(refused_, {}); }

  // Sends and receives a bounded number of packets. True if there may be more to do at once.
  bool exchange();
  void on_tick();
  void on_ready(uint32_t /*events*/) override { may_have_work_ = true; }

 private:
  void connect();
  bool has_untried_successor() const;
  void queue_changes();
  xseg::Transfer receive_ack();
  void disconnect();
  void warn();

  xseg::Loop& loop_;
  SharedState& shared_;
  std::optional<Channel> channel_;
  bool is_open_ = false;
  bool may_have_work_ = false;
  int silent_ticks_ = 0;
  uint32_t runs_tried_ = 0;  // The port's count of runs at the last `connect`.
  std::optional<RuntimeSettings::Changes> sent_changes_;  // The last ones queued on this channel.
  // One for each message that awaits an acknowledgement. That of a kSettings has no socket.
  std::deque<DetachedConnection> unacknowledged_;
  std::vector<DetachedConnection> refused_;
};

}  // namespace frontend::handover

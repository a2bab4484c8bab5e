#pragma once

#include <sys/types.h>

#include <list>

#include "peers/frontend/handover/channel.hpp"
#include "peers/frontend/shared_state.hpp"

namespace frontend::handover {

// Listens on the port's hand-over socket, on the accepting thread. It takes connections from
// earlier runs, by the invariants in sender.hpp, and assigns them to threads. It also answers the
// state request of the next run. To refuse a message, it closes that channel.
class Receiver final : public xseg::Watcher {
 public:
  // Replaces any hand-over socket that exists. Throws xseg::Error.
  Receiver(xseg::Loop& loop, SharedState& shared);

  // Receives a bounded number of packets. True if more may be waiting.
  bool receive_some();
  void on_tick();
  void on_ready(uint32_t /*events*/) override { may_have_more_ = true; }

 private:
  void listen();
  std::optional<ino_t> inode_of_file() const;
  bool serve(Channel& channel);
  bool handle(Channel& channel, Channel::Delivery delivery);
  void warn(std::string_view reason);

  xseg::Loop& loop_;
  SharedState& shared_;
  const xseg::Directory& directory_;
  std::string file_;
  xseg::Fd listener_;
  std::optional<ino_t> inode_;  // Of the socket file that `listen` made.
  bool was_abandoned_ = false;
  std::list<Channel> channels_;
  bool may_have_more_ = true;
  bool has_warned_ = false;
};

}  // namespace frontend::handover

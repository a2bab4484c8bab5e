#pragma once

#include <sys/types.h>

#include <list>

#include "peers/frontend/handover/channel.hpp"
#include "peers/frontend/shared.hpp"

namespace frontend::handover {

// Serves the port's hand-over socket, on the thread that accepts. It takes connections from earlier
// runs to the lobby, by the rules in sender.hpp, and answers the next run's inquiry. To refuse
// anything, it ends that channel.
class Receiver final : public xseg::Watcher {
 public:
  // Takes the place of the socket that is there. Throws xseg::Error.
  Receiver(xseg::Loop& loop, Shared& shared);

  // Receives up to a bound. True if more may be waiting.
  bool receive_some();
  void on_tick();
  void on_ready(uint32_t /*events*/) override { may_have_more_ = true; }

 private:
  void listen();
  std::optional<ino_t> inode_of_file() const;
  bool serve(Channel& channel);
  bool take(Channel& channel, Channel::Delivery delivery);
  void warn(std::string_view reason);

  xseg::Loop& loop_;
  Shared& shared_;
  const xseg::Directory& directory_;
  std::string file_;
  xseg::Fd listener_;
  std::optional<ino_t> inode_;
  bool was_abandoned_ = false;
  std::list<Channel> channels_;
  bool may_have_more_ = true;
  bool has_warned_ = false;
};

}  // namespace frontend::handover

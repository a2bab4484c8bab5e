#pragma once

#include <vector>

#include "peers/frontend/listeners.hpp"
#include "peers/frontend/lobby.hpp"

namespace frontend {

// Takes new clients from the listening sockets to the lobby, or tells them that it is full.
class Acceptor final : public xseg::Watcher {
 public:
  // The sockets need not be listening yet, and must outlive it. Throws xseg::Error.
  Acceptor(xseg::Loop& loop, Lobby& lobby, const Listeners& listeners);
  Acceptor(const Acceptor&) = delete;
  Acceptor& operator=(const Acceptor&) = delete;
  ~Acceptor();

  void on_ready(uint32_t /*events*/) override { may_have_clients_ = true; }
  // Accepts a bounded number. True if more may be waiting.
  bool accept_some();

 private:
  bool accept_one(int listener, bool is_tls);
  void turn_away(const xseg::Fd& socket) const;

  xseg::Loop& loop_;
  Lobby& lobby_;
  std::vector<std::pair<int, bool>> listeners_;  // Each with whether it is for TLS.
  xseg::Fd spare_;  // Given up for a moment, to turn a client away when no descriptor is left.
  bool may_have_clients_ = true;
};

}  // namespace frontend

#pragma once

#include <functional>
#include <vector>

#include "xseg/loop.hpp"

namespace net {

// Accepts clients from listening sockets, on one event loop.
class Acceptor final : public xseg::Watcher {
 public:
  // `listener` is an index into the constructor's list. If `may_stay` is false, the process is out
  // of descriptors: the callback may send an error, and must then close the socket.
  using OnClient = std::function<void(xseg::Fd socket, size_t listener, bool may_stay)>;

  // The sockets must outlive the acceptor, and need not be listening yet. Throws xseg::Error.
  Acceptor(xseg::Loop& loop, std::vector<int> listeners, OnClient on_client);
  ~Acceptor();

  void on_ready(uint32_t /*events*/) override { may_have_clients_ = true; }
  // Accepts a bounded number of clients. Call it in each round. Returns true if more may be
  // waiting.
  bool accept_some();

 private:
  bool accept_one(size_t listener);

  xseg::Loop& loop_;
  std::vector<int> listeners_;
  OnClient on_client_;
  xseg::Fd spare_;  // Closed briefly to accept and reject a client when no descriptor is left.
  bool may_have_clients_ = true;
};

}  // namespace net

#pragma once

#include <functional>
#include <vector>

#include "xseg/loop.hpp"

namespace net {

// Takes new clients from listening sockets, on one loop.
class Acceptor final : public xseg::Watcher {
 public:
  // `listener` is a place in the list. Unless the client `may_stay`, the process is out of
  // descriptors, and the socket is good only for a last word.
  using OnClient = std::function<void(xseg::Fd socket, size_t listener, bool may_stay)>;

  // The sockets need not be listening yet, and must outlive it. Throws xseg::Error.
  Acceptor(xseg::Loop& loop, std::vector<int> listeners, OnClient on_client);
  ~Acceptor();

  void on_ready(uint32_t /*events*/) override { may_have_clients_ = true; }
  // Accepts a bounded number. True if more may be waiting.
  bool accept_some();

 private:
  bool accept_one(size_t listener);

  xseg::Loop& loop_;
  std::vector<int> listeners_;
  OnClient on_client_;
  xseg::Fd spare_;  // Given up for a moment, to turn a client away when no descriptor is left.
  bool may_have_clients_ = true;
};

}  // namespace net

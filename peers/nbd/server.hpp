#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/nbd/connection.hpp"
#include "xseg/peer.hpp"

namespace nbd {

// What nbd's threads have in common.
struct Shared {
  std::vector<Volume> volumes;
  std::vector<int> listeners;
  std::atomic<size_t> connections{0};
};

// One thread of skerry-nbd. After a take-over it serves the connections that it has until they end.
class Server final : public xseg::Peer {
 public:
  static constexpr size_t kMostConnections = 256;  // Of all threads.

  explicit Server(Shared& shared) : shared_(shared) {}

  void on_start() override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  void on_retire() override { acceptor_.reset(); }
  bool is_finished() const override { return connections_.empty(); }

 private:
  void admit(xseg::Fd socket, bool may_stay);

  Shared& shared_;
  std::unique_ptr<Striper> striper_;
  std::unique_ptr<net::Acceptor> acceptor_;
  std::list<Connection> connections_;
};

}  // namespace nbd

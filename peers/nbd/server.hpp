#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/nbd/connection.hpp"
#include "xseg/peer.hpp"

namespace nbd {

// The state that nbd's threads share.
struct SharedState {
  std::vector<Volume> volumes;
  std::vector<int> listeners;
  std::atomic<size_t> connections{0};
};

// One thread of skerry-nbd, which accepts clients and serves their Connections. After a successor
// has taken the port, the thread serves its existing connections until they close.
class Server final : public xseg::Peer {
 public:
  static constexpr size_t kMaxConnections = 256;  // Of all threads.

  explicit Server(SharedState& shared) : shared_(shared) {}

  void on_start() override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  void on_retire() override { acceptor_.reset(); }
  bool is_finished() const override { return connections_.empty(); }

 private:
  void admit(xseg::Fd socket, bool may_stay);

  SharedState& shared_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Connection> connections_;
};

}  // namespace nbd

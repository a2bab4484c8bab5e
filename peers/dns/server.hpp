#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/common/net/listener_set.hpp"
#include "peers/common/net/stream.hpp"
#include "peers/dns/zone.hpp"
#include "xseg/peer.hpp"

namespace dns {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"udp_queries", "queries", "DNS queries over UDP."},
    {"tcp_queries", "queries", "DNS queries over TCP."},
});
using Counter = xseg::CounterIn<kCounters>;

// The largest reply to ring::kNodesTopic that the server accepts.
constexpr size_t kLargestDirectory = size_t{2} << 20;

// The DNS peer, which has one thread. It polls its next port for the ring's nodes, so a query never
// waits for the replicator. It serves no query until the first poll has ended.
class Server final : public xseg::Peer, private xseg::Watcher {
 public:
  // The zone and the listeners must outlive the server.
  Server(Zone& zone, const net::ListenerSet& listeners)
      : zone_(zone), udp_sockets_(listeners.fds(SOCK_DGRAM)), tcp_sockets_(listeners.fds()) {}

  void on_start() override;
  void on_request(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }
  bool on_turn() override;
  void on_retire() override { is_retiring_ = true; }
  void on_stop() override { is_retiring_ = true; }

 private:
  // A client's TCP connection.
  struct Connection final : xseg::Watcher {
    Connection(xseg::Fd socket, int64_t due_ns) : stream(std::move(socket)), deadline_ns(due_ns) {}
    void on_ready(uint32_t events) override { stream.note(events); }

    net::Stream stream;
    int64_t deadline_ns;  // The connection is closed if no query has come by then.
    bytes::ByteBuffer input;
    bytes::ByteBuffer output;
  };

  void on_ready(uint32_t /*events*/) override { may_have_datagrams_ = true; }
  xseg::Xjob<> poll_nodes();
  // Answers a bounded number of UDP queries. Returns true if more may be waiting.
  bool serve_datagrams(int socket);
  // Answers at most one query, and only once the previous reply has been sent. Returns true if it
  // should be called again without a wait.
  bool serve(Connection& connection);

  Zone& zone_;
  std::vector<int> udp_sockets_;
  std::vector<int> tcp_sockets_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Connection> connections_;  // The oldest first.
  bool may_have_datagrams_ = true;
  bool has_polled_ = false;
  bool is_retiring_ = false;
  int64_t stale_at_ns_ = 0;  // The zone forgets its nodes then, unless a poll has succeeded.
};

}  // namespace dns

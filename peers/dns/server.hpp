#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/common/net/stream.hpp"
#include "peers/dns/zone.hpp"
#include "xseg/peer.hpp"

namespace dns {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"udp_queries", "queries", "DNS queries over UDP."},
    {"tcp_queries", "queries", "DNS queries over TCP."},
});
using Counter = xseg::CounterIn<kCounters>;

// Of the answer to ring::kNodesTopic.
constexpr size_t kLargestDirectory = size_t{2} << 20;

struct Sockets {
  std::vector<int> udp;
  std::vector<int> tcp;
};

// The peer, which has one thread. It keeps asking its next port for the ring's nodes, so a query
// never waits for that.
class Server final : public xseg::Peer, private xseg::Watcher {
 public:
  Server(Zone zone, Sockets sockets) : zone_(std::move(zone)), sockets_(std::move(sockets)) {}

  void on_start() override;
  void on_request(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }
  bool on_turn() override;
  void on_retire() override { is_retiring_ = true; }
  void on_stop() override { is_retiring_ = true; }

 private:
  struct Caller final : xseg::Watcher {
    Caller(xseg::Fd socket, int64_t its_deadline_ns)
        : stream(std::move(socket)), deadline_ns(its_deadline_ns) {}
    void on_ready(uint32_t events) override { stream.note(events); }

    net::Stream stream;
    int64_t deadline_ns;  // For its next query.
    bytes::ByteBuffer input;
    bytes::ByteBuffer output;
  };

  void on_ready(uint32_t /*events*/) override { may_have_datagrams_ = true; }
  xseg::Xjob<> poll_nodes();
  // These two are true if there is more to do.
  bool serve_datagrams(int socket);
  bool serve(Caller& caller);

  Zone zone_;
  Sockets sockets_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Caller> callers_;  // The oldest first.
  bool may_have_datagrams_ = true;
  bool has_first_answer_ = false;
  bool is_retiring_ = false;
  int64_t stale_at_ns_ = 0;
};

}  // namespace dns

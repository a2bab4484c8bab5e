#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/common/net/stream.hpp"
#include "peers/dns/zone.hpp"
#include "xseg/peer.hpp"

namespace dns {

enum class Counter : uint8_t { kUdpQueries, kTcpQueries };
constexpr auto kCounterNames = std::to_array<std::string_view>({"udp_queries", "tcp_queries"});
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
  void on_reply(const xseg::Request& reply) override;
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
  void ask_for_nodes();
  // These two are true if there is more to do.
  bool serve_datagrams(int socket);
  bool serve(Caller& caller);

  Zone zone_;
  Sockets sockets_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Caller> callers_;  // The oldest first.
  bool may_have_datagrams_ = true;
  bool is_asking_ = false;
  bool is_retiring_ = false;
  size_t room_ = 4096;
  int64_t next_question_ns_ = 0;
  int64_t stale_at_ns_ = 0;
};

}  // namespace dns

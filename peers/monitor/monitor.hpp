#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/monitor/connection.hpp"
#include "peers/monitor/endpoints.hpp"
#include "xseg/peer.hpp"

namespace monitor {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"answers", "requests", "HTTP requests that were answered."},
    {"probes", "probes", "Probes of the pipeline for health checks and the status page."},
});
using Counter = xseg::CounterIn<kCounters>;

// The monitor peer, which has one thread. All HTTP clients share its probes of the pipeline. So the
// other peers get only a few requests in each probe period, however many clients there are.
class Monitor final : public xseg::Peer {
 public:
  static constexpr int64_t kProbePeriodNs = 50'000'000;
  static constexpr size_t kMaxConnections = 256;  // At the limit, the oldest is closed.

  Monitor(std::vector<int> sockets, bool shows_keys_to_all)
      : sockets_(std::move(sockets)), shows_keys_to_all_(shows_keys_to_all) {}

  void on_start() override;
  void on_request(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }
  bool on_turn() override;
  void on_retire() override { acceptor_.reset(); }
  std::chrono::microseconds time_to_drain() const override { return {}; }
  bool is_finished() const override { return connections_.empty(); }

 private:
  // Probes the pipeline, and responds to the requests that were waiting when it began.
  xseg::Xjob<> run_probe(bool is_detailed);
  // Responds to the connection's request, which must have arrived.
  void send_response(Connection& connection, const ProbeResult& probed);

  std::vector<int> sockets_;
  bool shows_keys_to_all_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Connection> connections_;  // The oldest first.
  int64_t next_probe_ns_ = 0;
};

}  // namespace monitor

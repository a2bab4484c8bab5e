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

// The monitor peer, which has one thread. All HTTP clients share its probes and surveys of the
// pipeline. So the other peers get only a few requests in each period, however many clients there
// are. A probe never waits for a survey, whose requests may go to another host.
class Monitor final : public xseg::Peer {
 public:
  static constexpr int64_t kProbePeriodNs = 50'000'000;
  // /status.json waits this long for the pipeline, and then gives what is known.
  static constexpr int64_t kStatusWaitNs = 400'000'000;
  static constexpr size_t kMaxConnections = 256;  // At the limit, the oldest is closed.

  Monitor(std::vector<int> sockets, bool shows_keys_to_all)
      : sockets_(std::move(sockets)), shows_keys_to_all_(shows_keys_to_all) {}

  void on_start() override;
  void on_request(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }
  bool on_turn() override;
  void on_stop() override { next_sample_ns_ = INT64_MAX; }
  void on_retire() override {
    acceptor_.reset();
    next_sample_ns_ = INT64_MAX;
  }
  std::chrono::microseconds time_to_drain() const override { return {}; }
  bool is_finished() const override { return connections_.empty(); }

 private:
  // Returns whether a period has passed since a time. If not, asks for a turn when it has.
  bool has_period_passed(int64_t since_ns);
  xseg::Xjob<> run_probe();
  // Gives the event log the survey's answers that it has not seen.
  void log_answers();
  // Adds to the history and the events. It runs once a second.
  void sample();
  // Responds to the connection's request, which must have arrived.
  void send_response(Connection& connection);

  std::vector<int> sockets_;
  bool shows_keys_to_all_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Connection> connections_;  // The oldest first.
  Observations observed_;
  bool is_probing_ = false;
  int64_t probed_ns_ = 0;    // When the last probe that has ended began.
  int64_t surveyed_ns_ = 0;  // When the survey was last refreshed.
  int64_t logged_ring_ns_ = 0;
  int64_t logged_proxy_ns_ = 0;
  int64_t next_sample_ns_ = 0;
};

}  // namespace monitor

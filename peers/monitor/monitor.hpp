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
  // A job whose result serves all requests that arrived before it began.
  struct SharedJob {
    bool is_running = false;
    int64_t covers_ns = 0;  // When the last run that has ended began.
  };

  // Returns whether the job may start now. If it is too soon, asks for a later turn.
  bool is_due(const SharedJob& job);
  xseg::Xjob<> run_probe();
  // Runs a whole survey for /status.json, or else only what the events and the metrics need.
  xseg::Xjob<> run_survey(bool is_whole);
  // Adds to the history and the events. It runs once a second.
  void sample();
  // Responds to the connection's request, which must have arrived.
  void send_response(Connection& connection);

  std::vector<int> sockets_;
  bool shows_keys_to_all_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Connection> connections_;  // The oldest first.
  Observations observed_;
  SharedJob probe_;
  SharedJob survey_;
  int64_t next_sample_ns_ = 0;
};

}  // namespace monitor

#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "peers/common/bytes/stock.hpp"
#include "peers/common/net/acceptor.hpp"
#include "peers/frontend/connection.hpp"
#include "peers/frontend/handover/receiver.hpp"
#include "peers/frontend/handover/sender.hpp"
#include "peers/frontend/retirement.hpp"
#include "peers/frontend/shared.hpp"
#include "xseg/peer.hpp"

namespace frontend {

// One thread of skerry-frontend. It owns some connections, and decides whose turn it is.
class Frontend : public xseg::Peer {
 public:
  Frontend(Shared& shared, unsigned thread) : shared_(shared), thread_(thread) {}

  void on_start() override;
  void on_reply(const xseg::Request& reply) override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  void on_retire() override;
  bool is_finished() const override;

  // For its connections.
  using Peer::loop;
  Shared& shared() const { return shared_; }
  Retirement::Stage stage() const { return stage_; }
  bytes::Stock& stock() { return stock_; }
  void schedule(Connection& connection) {
    if (!std::exchange(connection.is_ready, true)) ready_.push_back(&connection);
  }
  // Has the connection served at its `send_by_ns`, if it still has one then.
  void watch_timer(Connection& connection, int64_t due_ns) {
    loop().timers().fire_by(timer_, due_ns);
    if (!std::exchange(connection.is_timed, true)) timed_.push_back(&connection);
  }
  // Nobody passes a starved connection, or small requests could keep a large one out for ever.
  bool submit_for(const Connection& connection, const xseg::Submission& submission) {
    return (starved_.empty() || starved_.front() == &connection) && submit(submission);
  }

 private:
  void start_accepting();
  void adopt(Arrival arrival);
  void settle(Connection& connection, Connection::Outcome outcome);
  void check_timers();
  void give_memory_back();
  void follow_retirement();
  bool hand_over();
  void offer(Connection& connection);
  void close(Connection& connection);
  void let_go(Connection& connection);
  void destroy(Connection& connection);

  Shared& shared_;
  unsigned thread_;
  // These two are on the first thread, until it retires.
  std::optional<net::Acceptor> acceptor_;
  std::optional<handover::Receiver> receiver_;
  std::optional<handover::Sender> sender_;  // Once it has retired.
  uint32_t next_to_pause_ = 0;              // Those before it are paused, or cannot move.
  uint32_t run_number_ = 0;                 // Among the runs that have had the port.
  std::optional<Retirement> retirement_;
  Retirement::Stage stage_ = Retirement::Stage::kServing;
  bool stopping_ = false;
  bytes::Stock stock_;
  size_t freed_bytes_ = 0;  // Since the heap was last trimmed.

  // By stream. A connection stays until its last reply is in, so no reply can reach another's
  // client.
  std::vector<std::unique_ptr<Connection>> connections_;
  std::vector<uint32_t> free_streams_;
  std::vector<Connection*> ready_;
  std::vector<Connection*> serving_;
  std::deque<Connection*> starved_;
  std::vector<Connection*> timed_;
  xseg::Timer timer_{[this] { check_timers(); }};  // For the first of those.
};

}  // namespace frontend

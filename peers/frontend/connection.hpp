#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/frontend/lobby.hpp"
#include "peers/frontend/session.hpp"
#include "xseg/loop.hpp"

namespace frontend {

class Frontend;

// Joins a client's socket to its session.
class Connection final : public xseg::Watcher, private Session::Host {
 public:
  enum class Outcome : uint8_t {
    kWaiting,  // For its socket or a reply.
    kHasMore,  // It stopped to give others a turn.
    kStarved,  // Of slots or buffers.
    kAtRest,   // After `pause`: it can `depart`.
    kFinished,
  };

  Connection(Frontend& frontend, uint32_t stream, Arrival arrival);

  uint32_t stream() const { return stream_; }
  int fd() const { return socket_.fd(); }
  const Presence& presence() const { return presence_; }

  // Reads, submits and writes what it can, up to a bound. It follows the frontend's stage of
  // retirement, so it has to be called when that changes.
  Outcome serve(xseg::Seconds now);
  void on_ready(uint32_t events) override;
  void on_reply(const xseg::Request& reply) {
    had_reply_ = true;
    session_.on_reply(reply.tag(), reply.key(), reply.result());
  }
  // If it holds replies back: when it has to be served again, to send them.
  std::optional<int64_t> send_by_ns() const { return send_by_ns_; }
  // Gives back spare memory, and ends if its client has neither sent nor read for too long.
  void on_tick(xseg::Seconds now);
  void stop_reading() { socket_.stop_reading(); }

  // The state of TLS cannot leave the process.
  bool can_move() const { return !socket_.is_tls(); }
  void pause() { session_.pause(); }
  void unpause() { session_.unpause(); }
  // What another connection needs to take its place. This one is then only fit to be destroyed.
  Arrival depart();

  // The frontend's marks for its queues.
  bool is_ready = false;
  bool is_starved = false;
  bool is_timed = false;

 private:
  xseg::KeyHash hash(std::string_view key) override;
  bool submit(xseg::Submission& submission) override;
  bool is_pool_low() override;
  void send_through(std::string_view value, std::string_view tail) override;
  void observe(xseg::Op op, std::string_view key, xseg::Status status) override;
  bool accepts_login(std::string_view user, std::string_view password) override;
  Errand errand_for(std::string_view admin_command) override;

  Outcome work(xseg::Seconds now);
  Outcome wind_down(Outcome outcome);
  Outcome close_between_commands(Outcome outcome);
  Outcome discard_input();
  void advance(xseg::Seconds now);
  void receive();
  bool is_output_due();
  bool flush();
  xseg::Sampler& sampler() const;

  Frontend& frontend_;
  uint32_t stream_;
  net::Stream socket_;
  bytes::ByteBuffer input_;
  Session session_;
  Session::Needs needs_ = Session::Needs::kInput;
  bool had_reply_ = false;
  std::optional<int64_t> send_by_ns_;
  size_t late_bytes_ = 0;        // Read since it was told to close.
  bool is_half_closed_ = false;  // It has sent its last byte.
  Presence presence_;
};

}  // namespace frontend

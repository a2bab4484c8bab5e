#pragma once

#include "peers/frontend/client_socket.hpp"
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
    kFinished,
  };

  Connection(Frontend& frontend, uint32_t stream, xseg::Fd socket);

  uint32_t stream() const { return stream_; }
  int fd() const { return socket_.fd(); }

  // Reads, submits and writes what it can, up to a bound.
  Outcome serve(xseg::Seconds now);
  void on_ready(uint32_t events) override;
  void on_reply(const xseg::Request& reply) {
    session_.on_reply(reply.tag(), reply.key(), reply.result());
  }
  // Gives back its buffers if it has not been served since the last tick.
  void on_tick();
  void stop_reading() { socket_.stop_reading(); }

  // The frontend's marks for its two queues.
  bool is_ready = false;
  bool is_starved = false;

 private:
  xseg::KeyHash hash(std::string_view key) override;
  bool submit(xseg::Submission& submission) override;
  void send_through(std::string_view value, std::string_view tail) override;
  std::vector<memcached::Stat> stats(std::string_view downstream) override;
  void reset_stats(std::string_view downstream) override;

  void advance(xseg::Seconds now);
  bool flush();

  Frontend& frontend_;
  uint32_t stream_;
  ClientSocket socket_;
  bytes::ByteBuffer input_;
  Session session_;
  Session::Needs needs_ = Session::Needs::kInput;
  bool was_served_ = false;
};

}  // namespace frontend

#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/frontend/connection_registry.hpp"
#include "peers/frontend/errors.hpp"
#include "peers/frontend/memory/account.hpp"
#include "peers/frontend/memory/stall_detector.hpp"
#include "peers/frontend/session.hpp"
#include "peers/frontend/watch/watcher.hpp"
#include "xseg/loop.hpp"

namespace frontend {

class Frontend;

// One client connection. It moves bytes between the socket and the Session, decides when to write,
// and connects the session to its thread's Frontend, which owns the connection.
class Connection final : private Session::Host, private CommandTimer::Sink, public xseg::Watcher {
 public:
  // Why `serve` returned.
  enum class Outcome : uint8_t {
    kWaiting,   // The connection waits for its socket, or for a reply.
    kHasMore,   // It has more to do, but stopped so that other connections are served.
    kStarved,   // It needs a free slot or buffer.
    kIdle,      // It is paused and has no command under way, so `detach` may be called.
    kFinished,  // It is to be closed.
  };

  // `stream` is the number that identifies this connection's requests within its thread.
  Connection(Frontend& frontend, uint32_t stream, DetachedConnection detached);

  uint32_t stream() const { return stream_; }
  int fd() const { return socket_.fd(); }
  const ConnectionInfo& info() const { return info_; }

  // Reads, submits and writes, for a bounded number of steps. It also acts on the frontend's stage
  // of retirement, so it has to be called when that stage changes.
  Outcome serve(xseg::Seconds now);
  void on_ready(uint32_t events) override;
  void on_reply(const xseg::Request& reply) {
    if (is_observed_) [[unlikely]] {
      return on_observed_reply(reply);
    }
    had_reply_ = true;
    session_.on_reply(reply.tag(), reply.key(), reply.result());
  }
  // The time by which `serve` has to send replies that are being held back for their batch, or a
  // watcher's next poll.
  std::optional<int64_t> send_by_ns() const { return send_by_ns_; }
  // Frees spare memory, and closes the connection if it is idle or has stalled. It is called once a
  // second.
  void on_tick(xseg::Seconds now);
  void stop_reading() { socket_.stop_reading(); }
  // For a watcher: whether `serve` would find lines to write.
  bool can_write_lines() const { return watcher_->has_lines() && socket_.can_write(); }
  // These tell the watchers of `connevents`.
  void log_opened();
  void log_closed(bool is_stopping);

  // False for TLS, whose state cannot leave the process.
  bool can_hand_over() const { return !socket_.is_tls(); }
  void pause() { session_.pause(); }
  void unpause() { session_.unpause(); }
  // Gives up the socket, with a snapshot. Afterwards this object may only be destroyed.
  DetachedConnection detach();

  // Which of the Frontend's queues this connection is in. Only the Frontend sets these.
  bool is_ready = false;
  bool is_starved = false;
  bool is_timed = false;
  xseg::BufferClass awaited_class{};  // Of the last submission that was refused.

 private:
  xseg::KeyHash hash(std::string_view key) override;
  bool submit(xseg::Submission& submission) override;
  xseg::DirectReader::Answers direct_answers(const xseg::Command& command) override;
  bool is_intercepted(std::string_view key) override;
  void prefetch(const xtypes::LookupGroup& group) override;
  xseg::Result read_directly(const xseg::DirectGet& get, size_t room) override;
  bool keeps_order() override;
  bool is_pool_low() override;
  bool can_spare(size_t room, xseg::BufferClass if_large) override;
  void send_through(std::string_view value, std::string_view tail) override;
  void send_pinned(std::string_view tail) override;
  void unpin() override;
  bool may_hold_reply(size_t bytes, bool is_at_hand) override;
  void observe(const Answer& answer) override;
  void observe(const Action& action, const Codec& codec) override;
  const Accounts& accounts() override;
  AdminStep run_admin(std::string_view command) override;

  // In connection_events.cpp.
  void record(const CommandTimer::Counts& commands, uint32_t arrival_us) override;
  void on_observed_reply(const xseg::Request& reply);
  void observe_closely(const Answer& answer);
  AdminStep observed(AdminStep step, std::string_view command);
  void note_failure(const Failure& failure, std::string_view command);
  void count_error(ErrorKind kind);

  // In connection_watching.cpp.
  bool start_watching(const watch::State& state, size_t most_watchers);
  Outcome serve_watcher();
  bool write_lines();

  void update_is_observed();
  Outcome work();
  Outcome apply_retirement(Outcome outcome);
  Outcome close_between_commands(Outcome outcome);
  Outcome discard_input();
  void receive();
  size_t claim_for_input(size_t wanted);
  bool ask_for_memory(MemoryAccount::Side side, size_t bytes);
  void update_memory_usage();
  bool has_stalled();
  void note_sent(size_t bytes);
  void note_written_for_trace();
  bool is_output_due();
  bool flush();
  xseg::Sampler& sampler() const;
  bytes::ByteBuffer& output() { return session_.window().output(); }
  CommandTimer& timer() { return session_.window().timer(); }
  watch::Client client() const { return {fd(), address_}; }

  Frontend& frontend_;
  // The frontend has these three too, but every key would pay for the chain of loads.
  xseg::Endpoint& endpoint_;
  xseg::DirectReader& direct_reader_;
  uint64_t hash_seed_;
  uint32_t stream_;
  net::Stream socket_;
  MemoryAccount memory_;
  bytes::ByteBuffer input_;
  Session session_;
  Needs needs_ = Needs::kInput;
  bool had_reply_ = false;
  bool has_input_grant_ = false;  // The command for which input was granted is still arriving.
  bool had_to_wait_ = false;      // For memory, at the last `ask_for_memory`.
  // Whether `watch` or `stats detail` wants to see each command, or this is a watcher itself.
  bool is_observed_ = false;
  StallDetector stall_detector_;
  int64_t now_ns_ = 0;  // Never from before the last input was read.
  std::optional<int64_t> send_by_ns_;
  size_t late_bytes_ = 0;        // Bytes read since retirement began to close the connection.
  bool is_half_closed_ = false;  // The last byte has been sent, and input is being discarded.
  ConnectionInfo info_;
  clients::Address address_;
  const char* close_reason_ = nullptr;    // In memcached's words, if the frontend chose to close.
  const xseg::Request* reply_ = nullptr;  // Set during `on_observed_reply`.
  std::unique_ptr<watch::Watcher> watcher_;
};

}  // namespace frontend

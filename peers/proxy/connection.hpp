#pragma once

#include <coroutine>
#include <deque>
#include <optional>

#include "peers/common/memcached/client/replies.hpp"
#include "peers/common/memcached/client/version.hpp"
#include "peers/common/net/stream.hpp"
#include "peers/proxy/settings.hpp"
#include "xseg/loop.hpp"

namespace proxy {

class Connection;

// Whether a status means that the connection failed before the reply came.
constexpr bool is_lost(xseg::Status status) {
  return status == xseg::Status::kUnavailable || status == xseg::Status::kOutcomeUnknown;
}

// The log text for a backend whose version is too old.
std::string why_too_old(memcached::client::Version version);

// One command to a backend. The constructor queues it, and a job must `co_await` it before
// destroying it. If the connection fails, the status is kUnavailable if the command was never sent,
// and kOutcomeUnknown if it may have been.
//
// The connection resumes the job while it holds the reply. So if the job was already waiting, the
// result's value is valid until the job next waits. The value of a kControl is its STAT lines,
// which last as long as this object.
class BackendCall {
 public:
  BackendCall(Connection& connection, const xseg::Command& command);
  BackendCall(const BackendCall&) = delete;
  BackendCall& operator=(const BackendCall&) = delete;

  bool await_ready() const { return result_.status != xseg::Status::kPending; }
  void await_suspend(std::coroutine_handle<> job) { job_ = job; }
  const xseg::Result& await_resume() const { return result_; }

 private:
  friend class Connection;

  void finish(const xseg::Result& result);

  xseg::Command command_;
  xseg::Result result_;
  std::string lines_;
  std::coroutine_handle<> job_;
};

// One thread's pipelined connection to one backend, which answers in order. It can be reopened
// after it closes.
//
// No command is sent until the backend has answered an `mn`, after a login if it asks for one. So a
// backend that never accepted the connection, or rejected it, has certainly run nothing.
class Connection final : public xseg::Watcher {
 public:
  // Receives the results of `get`. If the connection failed, the result's status `is_lost`.
  class GetHandler {
   public:
    virtual void on_get_reply(xseg::Request request, BackendId backend,
                              const xseg::Result& result) = 0;

   protected:
    ~GetHandler() = default;
  };

  Connection(xseg::Loop& loop, const Settings& settings, BackendId backend,
             GetHandler* handler = nullptr)
      : loop_(loop), settings_(settings), id_(backend), handler_(handler) {}

  void open(const Backend& backend, const net::Address& address);
  // Fails all pending commands. If the backend may still run some of them, the socket is drained
  // until the backend closes it, which proves that it will run no more. `at_once` skips the drain.
  void close(bool at_once = false);

  bool is_open() const { return phase_ == Phase::kHandshake || phase_ == Phase::kServing; }
  bool is_closed() const { return phase_ == Phase::kClosed; }
  // Whether no caller waits for it, and it carries no command that may still run.
  bool is_idle() const {
    return phase_ != Phase::kDraining && std::ranges::all_of(pending_, &Pending::is_keep_alive);
  }
  // For how long the backend has owed a reply and sent nothing.
  int64_t silence_ns() const {
    return is_open() && is_waiting() ? loop_.now_ns() - (deadline_ns_ - timeout_ns()) : 0;
  }
  // Stream's methods of the same names. The connection must be open.
  bool is_refused() const { return stream_->is_refused(); }
  bool has_host_answered() const { return stream_->has_host_answered(); }
  // After it has closed: whether the backend may still run commands that it carried.
  bool may_run_commands() const { return may_run_commands_; }
  // After a failure: whether reconnecting at once is likely to work. That is so if the connection
  // had worked for a second and did not time out, as when a backend closes idle connections.
  bool should_retry() const {
    return phase_ == Phase::kServing && !has_timed_out() &&
           loop_.now_ns() - opened_ns_ > 1'000'000'000;
  }
  net::Address local_address() const { return net::Address::local_of(stream_->fd()); }

  // Queues a get with no options and a plain key. Consecutive ones share one `gets` command.
  void get(xseg::Request request);
  // Sends an `mn` if nothing was queued since the last call. Otherwise the backend might close the
  // connection as idle, just when a write is on its way.
  void keep_alive();

  // Call `receive` and then `send` in each round, with the thread's work between them. Each returns
  // an error text if the connection has failed, and the caller must then close it.
  [[nodiscard]] std::string receive();
  [[nodiscard]] std::string send();

  void trim_buffers() {
    output_.trim();
    input_.trim();
  }
  void on_ready(uint32_t events) override;

 private:
  friend class BackendCall;

  enum class Phase : uint8_t { kClosed, kHandshake, kServing, kDraining };

  struct Pending {
    bool is_keep_alive() const { return call == nullptr && !get; }

    BackendCall* call = nullptr;
    std::optional<xseg::Request> get{};
    bool ends_command = true;
    int64_t sent_ns = 0;
  };

  void start(BackendCall& call, const xseg::Command& command);
  Pending& add_pending();
  void end_gets();
  bool should_batch() const;
  void note_sending();
  std::string take_replies();
  bool take(const memcached::client::Reply& reply);
  bool take_handshake(const memcached::client::Reply& reply);
  std::string why_refused(const memcached::client::Reply& reply) const;
  bool expects_hit() const {
    return phase_ == Phase::kServing && !awaits_end_ && pending_.size() > unsent_ &&
           pending_.front().get;
  }
  bool take_hit(const memcached::client::Hit& hit);
  bool take_end_of_gets(const memcached::client::Reply& reply);
  bool finish_first(const xseg::Result& result);
  void drain();
  std::string why_it_ended() const;
  bool is_waiting() const { return phase_ == Phase::kHandshake || !pending_.empty(); }
  bool has_timed_out() const {
    return (phase_ == Phase::kHandshake || pending_.size() > unsent_) &&
           loop_.now_ns() >= deadline_ns_;
  }
  int64_t timeout_ns() const { return std::chrono::nanoseconds(settings_.timeout).count(); }
  void note_progress(int64_t now_ns) {
    deadline_ns_ = now_ns + timeout_ns();
    had_grace_ = false;
  }

  xseg::Loop& loop_;
  const Settings& settings_;
  BackendId id_;
  GetHandler* handler_;
  Phase phase_ = Phase::kClosed;
  std::optional<net::Stream> stream_;
  bytes::ByteBuffer handshake_;
  bytes::ByteBuffer output_;
  bytes::ByteBuffer input_;
  size_t wanted_ = 0;
  std::deque<Pending> pending_;
  size_t unsent_ = 0;        // How many entries at the end of `pending_` are not sent yet.
  size_t open_gets_ = 0;     // The keys of the unfinished `gets` at the end of the output.
  bool awaits_end_ = false;  // All keys of a `gets` are answered, and its END is still to come.
  bool is_blocked_ = false;  // The socket refused some output.
  bool had_grace_ = false;
  bool asked_version_ = false;
  bool has_sent_login_ = false;
  bool was_used_ = false;
  bool may_run_commands_ = false;
  int64_t opened_ns_ = 0;
  int64_t deadline_ns_ = 0;
  int64_t min_rtt_ns_ = INT64_MAX;
  int64_t min_rtt_seen_ns_ = 0;
};

}  // namespace proxy

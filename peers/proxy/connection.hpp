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

// Whether a connection failed before the reply came.
constexpr bool is_lost(xseg::Status status) {
  return status == xseg::Status::kUnavailable || status == xseg::Status::kOutcomeUnknown;
}

// The reason for not using a backend of that version.
std::string why_too_old(memcached::client::Version version);

// One command to a backend, which is sent when this is made. A job has to `co_await` it before it
// ends. The status is kUnavailable if the command never left, and kOutcomeUnknown if it may have.
//
// The job goes on inside the connection's call. So if it was waiting by then, the result's value is
// good until it next waits. The value of a kControl, which is its STAT lines, lasts as this does.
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

// One thread's pipeline to one backend, which answers in order. It can be opened again and again.
//
// Nothing is sent until the backend has answered a greeting. So one that never took the connection,
// or turned it away, has certainly run nothing.
class Connection final : public xseg::Watcher {
 public:
  // Takes the plain gets back. A lost one has a result that says so.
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
  // Loses what is under way. If the backend may yet run some of that, the socket stays until the
  // backend has closed it, and so can run no more; unless `at_once`.
  void close(bool at_once = false);

  bool is_open() const { return phase_ == Phase::kHandshake || phase_ == Phase::kServing; }
  bool is_closed() const { return phase_ == Phase::kClosed; }
  bool is_idle() const { return phase_ != Phase::kDraining && pending_.empty(); }
  // Once it is closed: whether it ended in a way that leaves commands which the backend may yet
  // run.
  bool may_run_commands() const { return may_run_commands_; }
  // For one that has failed: whether it had served for a while and then simply ended, as it does
  // when a backend closes idle connections. Another may well work at once.
  bool should_retry() const {
    return phase_ == Phase::kServing && !is_overdue() &&
           loop_.now_ns() - opened_ns_ > 1'000'000'000;
  }
  net::Address local_address() const { return net::Address::local_of(stream_->fd()); }

  // For a get with no options and a plain key. Those that follow each other share a command.
  void get(xseg::Request request);

  // The two halves of a round, with the thread's work between them. If either gives a reason, the
  // connection has failed, and has to be closed.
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
  bool is_overdue() const {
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
  size_t unsent_ = 0;        // The last of those.
  size_t open_gets_ = 0;     // The keys of the command at the end of the output.
  bool awaits_end_ = false;  // All keys of a command are answered, and its END is still to come.
  bool is_blocked_ = false;  // The socket refused some output.
  bool had_grace_ = false;
  bool asked_version_ = false;
  bool may_run_commands_ = false;
  int64_t opened_ns_ = 0;
  int64_t deadline_ns_ = 0;
  int64_t min_rtt_ns_ = INT64_MAX;
  int64_t min_rtt_seen_ns_ = 0;
};

}  // namespace proxy

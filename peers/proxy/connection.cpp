#include "peers/proxy/connection.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>

#include <cassert>

#include <fmt/format.h>

#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/writer.hpp"

namespace proxy {
namespace {

using memcached::client::Reply;
using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr size_t kKeysPerCommand = 256;
constexpr size_t kBatchBytes = size_t{16} << 10;
constexpr int kReadsPerRound = 8;
constexpr int64_t kMinRttWindowNs = 100'000'000;  // How long the shortest round trip is remembered.
constexpr Result kMiss{.status = Status::kNotFound};

// Makes closing the socket discard its unsent bytes, also when the process dies. And makes a
// connection to a vanished backend fail within half a minute, so that draining it always ends.
void set_socket_options(int fd) {
  const linger abort{.l_onoff = 1, .l_linger = 0};
  const int on = 1;
  const int probe_seconds = 5;
  const unsigned poll_timeout_ms = 30'000;
  ::setsockopt(fd, SOL_SOCKET, SO_LINGER, &abort, sizeof abort);
  ::setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
  ::setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &probe_seconds, sizeof probe_seconds);
  ::setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &probe_seconds, sizeof probe_seconds);
  ::setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &poll_timeout_ms, sizeof poll_timeout_ms);
}

}  // namespace

std::string why_too_old(memcached::client::Version version) {
  return fmt::format("it is memcached {}, and the proxy needs {} or later. Upgrade it",
                     version.text(), memcached::client::kOldestServer.text());
}

BackendCall::BackendCall(Connection& connection, const xseg::Command& command) : command_(command) {
  connection.start(*this, command);
}

void BackendCall::finish(const Result& result) {
  result_ = result;
  if (command_.op == Op::kControl && result.status == Status::kOk) result_.value = lines_;
  if (job_) job_.resume();
}

void Connection::open(const Backend& backend, const net::Address& address) {
  assert(is_closed());
  stream_.emplace(net::Stream::connect(address));
  if (stream_->fd() >= 0) {
    set_socket_options(stream_->fd());
    if (settings_.tls) stream_->use_tls_as_client(*settings_.tls, backend.host);
    if (!loop_.watch(stream_->fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, *this)) stream_->abandon();
  }
  phase_ = Phase::kHandshake;
  may_run_commands_ = asked_version_ = has_sent_login_ = false;
  min_rtt_ns_ = INT64_MAX;
  opened_ns_ = loop_.now_ns();
  memcached::client::write_command(handshake_, {.op = Op::kPing}, loop_.now());
  note_progress(loop_.now_ns());
  loop_.wake_by(0);
}

void Connection::close(bool at_once) {
  const bool was_serving = phase_ == Phase::kServing;
  if (was_serving) may_run_commands_ = std::ranges::any_of(pending_, &Pending::call);
  if (was_serving && may_run_commands_ && !at_once) {
    phase_ = Phase::kDraining;
    stream_->stop_writing();
    drain();
  } else if (phase_ != Phase::kDraining || at_once) {
    phase_ = Phase::kClosed;
    stream_.reset();
  }
  for (bytes::ByteBuffer* const buffer : {&handshake_, &output_, &input_}) buffer->clear();
  wanted_ = open_gets_ = unsent_ = 0;
  awaits_end_ = is_blocked_ = false;

  // A job that is resumed here may open the connection again.
  const Result lost{.status = was_serving ? Status::kOutcomeUnknown : Status::kUnavailable};
  for (Pending& pending : std::exchange(pending_, {})) {
    if (pending.get) {
      handler_->on_get_reply(std::move(*pending.get), id_, lost);
    } else if (pending.call != nullptr) {
      pending.call->finish(lost);
    }
  }
}

void Connection::get(xseg::Request request) {
  assert(is_open());
  if (open_gets_ == kKeysPerCommand) end_gets();
  const std::string_view key = request.key();
  memcached::Writer(output_, key.size() + 8) << (open_gets_++ == 0 ? "gets " : " ") << key;
  Pending& pending = add_pending();
  pending.get.emplace(std::move(request));
  pending.ends_command = false;
}

void Connection::keep_alive() {
  if (std::exchange(was_used_, false) || phase_ != Phase::kServing || !pending_.empty()) return;
  output_.append("mn\r\n");
  add_pending();
  was_used_ = false;
}

std::string Connection::receive() {
  if (phase_ == Phase::kDraining) drain();
  for (int reads = 0; is_open() && stream_->can_read(); ++reads) {
    if (reads == kReadsPerRound) {
      loop_.wake();
      return {};
    }
    if (stream_->read(input_, wanted_) == 0) break;
    note_progress(loop_.now_ns());
    if (std::string fault = take_replies(); !fault.empty()) return fault;
  }
  if (!is_open()) return {};
  if (stream_->at_end()) return why_it_ended();
  if (!has_timed_out()) return {};
  // This process may have been stalled and missed the event, so try to read before timing out.
  stream_->note(EPOLLIN | EPOLLOUT);
  if (stream_->read(input_, wanted_) == 0) {
    // If this process was stalled, a backend on the same host may have been too. Allow it one more
    // timeout.
    const bool was_late = loop_.now_ns() - deadline_ns_ > timeout_ns() / 4;
    if (!was_late || had_grace_) {
      return fmt::format("it was silent for {} ms", settings_.timeout.count() / 1000);
    }
    note_progress(loop_.now_ns());
    had_grace_ = true;
    return {};
  }
  note_progress(loop_.now_ns());
  loop_.wake();
  return take_replies();
}

std::string Connection::send() {
  if (!is_open() || !is_waiting()) return {};
  bytes::ByteBuffer& bytes = phase_ == Phase::kHandshake ? handshake_ : output_;
  if (!bytes.empty() && !should_batch()) {
    const bool begins_wait = phase_ == Phase::kHandshake || pending_.size() == unsent_;
    if (phase_ == Phase::kServing) note_sending();
    // The kernel takes the first bytes even if nobody reads them, so a write counts as progress
    // only if it starts a wait or unblocks the socket. Read the clock again, because this process
    // may have been stalled since the round began.
    if (stream_->write(bytes) != 0 && (begins_wait || is_blocked_)) {
      note_progress(loop_.binding().segment().now_ns());
    }
    is_blocked_ = !bytes.empty();
  }
  loop_.wake_by(deadline_ns_);
  return stream_->is_broken() ? why_it_ended() : std::string();
}

// Whether to hold back output. While the backend is behind, more commands would only queue there.
// Sent as one batch when it has caught up, they cost each end one system call, and wait at most one
// short round trip longer.
bool Connection::should_batch() const {
  return pending_.size() > unsent_ && !is_blocked_ && output_.size() < kBatchBytes &&
         (loop_.now_ns() - pending_.front().sent_ns) / 2 > min_rtt_ns_;
}

void Connection::note_sending() {
  end_gets();
  for (auto pending = pending_.rbegin(); unsent_ != 0; --unsent_, ++pending) {
    pending->sent_ns = loop_.now_ns();
    if (pending->get) loop_.endpoint().note_sent(*pending->get);
  }
}

void Connection::on_ready(uint32_t events) {
  if (stream_) stream_->note(events);
}

void Connection::start(BackendCall& call, const xseg::Command& command) {
  if (!is_open()) return call.finish({.status = Status::kUnavailable});
  end_gets();
  memcached::client::write_command(output_, command, loop_.now());
  add_pending().call = &call;
}

Connection::Pending& Connection::add_pending() {
  if (!is_waiting()) note_progress(loop_.now_ns());
  ++unsent_;
  was_used_ = true;
  return pending_.emplace_back();
}

void Connection::end_gets() {
  if (std::exchange(open_gets_, 0) == 0) return;
  output_.append("\r\n");
  pending_.back().ends_command = true;
}

std::string Connection::take_replies() {
  if (pending_.size() > unsent_ && !awaits_end_) {
    const int64_t rtt_ns = loop_.now_ns() - pending_.front().sent_ns;
    // Let the minimum expire, or a network that has become slower would look like a busy backend.
    if (rtt_ns <= min_rtt_ns_ || loop_.now_ns() - min_rtt_seen_ns_ > kMinRttWindowNs) {
      min_rtt_ns_ = rtt_ns;
      min_rtt_seen_ns_ = loop_.now_ns();
    }
  }
  while (is_open() && !input_.empty() && input_.size() >= wanted_) {
    if (expects_hit() && take_hit(memcached::client::next_hit(input_.view()))) continue;
    const Reply reply = memcached::client::next_reply(input_.view());
    wanted_ = reply.is_whole() ? 0 : reply.size;
    if (reply.is_garbled) return "its reply was garbled";
    if (!reply.is_whole()) return {};
    input_.consume(reply.size);
    if (!take(reply)) return why_refused(reply);
  }
  return {};
}

std::string Connection::why_refused(const Reply& reply) const {
  if (phase_ == Phase::kHandshake && reply.code == "VERSION")
    return why_too_old(memcached::client::Version::parse(reply.rest));
  if (phase_ == Phase::kHandshake && has_sent_login_) return "it refused the login";
  if (reply.line == memcached::client::kLoginNeeded)
    return "it needs a login. Give --backend-login";
  return "it answered " + xseg::quoted(reply.line.substr(0, 100));
}

bool Connection::take_handshake(const Reply& reply) {
  // memcached before 1.6 answers `mn` in one of these ways. Ask for its version, for the log.
  if ((reply.line == "ERROR" || reply.line == "EN") && !std::exchange(asked_version_, true)) {
    handshake_.append("version\r\n");
  } else if (reply.line == memcached::client::kLoginNeeded && !settings_.login.empty() &&
             !std::exchange(has_sent_login_, true)) {
    handshake_.append(memcached::client::login_command(settings_.login) + "\r\n");
  } else if (reply.line == "STORED" && has_sent_login_) {
    handshake_.append("mn\r\n");
  } else if (reply.code == "MN" && !asked_version_) {
    phase_ = Phase::kServing;
  } else {
    return false;
  }
  return true;
}

// Handles one reply. Returns false if the protocol does not allow it here.
bool Connection::take(const Reply& reply) {
  if (phase_ == Phase::kHandshake) return take_handshake(reply);
  if (std::exchange(awaits_end_, false)) return reply.code == "END";
  if (pending_.size() == unsent_) return false;
  if (pending_.front().get) return take_end_of_gets(reply);
  if (pending_.front().is_keep_alive()) {
    pending_.pop_front();
    return reply.code == "MN";
  }
  BackendCall& call = *pending_.front().call;
  if (reply.code == "STAT" && call.command_.op == Op::kControl) {
    call.lines_.append(reply.line) += '\n';
    return true;
  }
  const std::optional<Result> result =
      memcached::client::result_of(call.command_, reply, loop_.now());
  if (!result) return false;
  // After any error but SERVER_ERROR, the backend may have run the value as a command.
  if (stores_value(call.command_.op) && reply.is_error() && reply.code != "SERVER_ERROR") {
    return false;
  }
  pending_.pop_front();
  call.finish(*result);
  return true;
}

// Handles a VALUE of a batched `gets`. Hits arrive in the order of the keys, so the keys before
// this one are misses. Returns false if the hit is incomplete, or was not asked for.
bool Connection::take_hit(const memcached::client::Hit& hit) {
  if (hit.size == 0) return false;
  size_t misses = 0;
  for (auto asked = pending_.begin(); asked->get->key() != hit.key; ++asked, ++misses) {
    if (asked->ends_command) return false;
  }
  input_.consume(hit.size);
  wanted_ = 0;
  for (; misses != 0; --misses) finish_first(kMiss);
  awaits_end_ = finish_first({Status::kOk, hit.value, hit.flags, hit.cas, hit.value.size()});
  return true;
}

bool Connection::take_end_of_gets(const Reply& reply) {
  if (reply.code != "END" && reply.code != "SERVER_ERROR") return false;
  const Result error{.status = Status::kServerError, .value = reply.line};
  while (!finish_first(reply.code == "END" ? kMiss : error)) continue;
  return true;
}

// Answers the oldest pending get. Returns true if it was the last key of its `gets`.
bool Connection::finish_first(const Result& result) {
  Pending& first = pending_.front();
  const bool ends_command = first.ends_command;
  handler_->on_get_reply(std::move(*first.get), id_, result);
  pending_.pop_front();
  return ends_command;
}

void Connection::drain() {
  for (bytes::ByteBuffer discarded; stream_->can_read(); discarded.clear()) {
    stream_->read(discarded, 0);
  }
  if (!stream_->at_end()) return;
  may_run_commands_ = !stream_->failure().empty();
  phase_ = Phase::kClosed;
  stream_.reset();
}

std::string Connection::why_it_ended() const {
  const std::string failure = stream_->failure();
  return failure.empty() ? "it closed the connection" : failure;
}

}  // namespace proxy

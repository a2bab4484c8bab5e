#include "peers/frontend/connection.hpp"

#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "peers/frontend/admin/commands.hpp"
#include "peers/frontend/frontend.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using Needs = Session::Needs;
using Stage = Retirement::Stage;

constexpr int kStepsPerTurn = 4;
// How long a reply waits for the rest of its batch. A deep pipeline takes longer, and gains more.
constexpr int64_t kHoldNsPerReply = 250'000;
constexpr int64_t kLongestHoldNs = 4'000'000;

// If the socket is not writable, EPOLLOUT will report when it is.
bool has_room_to_send(int socket) {
  pollfd writable{.fd = socket, .events = POLLOUT, .revents = 0};
  return ::poll(&writable, 1, 0) == 1;
}

bool has_delivered_all(int socket) {
  int unacknowledged = 0;
  return ::ioctl(socket, SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0;
}

}  // namespace

Connection::Connection(Frontend& frontend, uint32_t stream, Arrival arrival)
    : frontend_(frontend),
      stream_(stream),
      socket_(std::move(arrival.socket)),
      input_(frontend.stock()),
      session_(*this, frontend.loop().counters(), frontend.shared().settings.rules,
               frontend.shared().settings.window, frontend.stock()),
      presence_{socket_.fd(), frontend.loop().now()} {
  if (arrival.listener.tls != net::Tls::kNone)
    socket_.use_tls(*frontend.shared().credentials.tls(arrival.listener.tls));
  if (!arrival.bookmark) {
    // The listener's protocol is stored in the session, so that a hand-over keeps it.
    session_.resume({.standing = {.protocol = arrival.listener.protocol}});
    return;
  }
  session_.resume(*arrival.bookmark);
  input_.append(arrival.bookmark->input);
  presence_.last_active = std::min(arrival.bookmark->last_active, frontend.loop().now());
}

Arrival Connection::depart() {
  Bookmark bookmark = session_.bookmark();
  bookmark.last_active = presence_.last_active;
  bookmark.input = input_.view();
  return {.socket = socket_.release(), .bookmark = std::move(bookmark)};
}

Connection::Outcome Connection::serve(xseg::Seconds now) {
  Outcome outcome = is_half_closed_ ? discard_input() : work(now);
  if (frontend_.stage() != Stage::kServing) outcome = wind_down(outcome);
  if (outcome == Outcome::kHasMore) frontend_.loop().counters().add(Counter("conn_yields"));
  session_.release_buffers();
  if (!session_.is_mid_command() && session_.wanted_input() == 0) input_.trim_lightly();
  const bool had_traffic = socket_.had_traffic();
  if (std::exchange(had_reply_, false) || had_traffic) {
    presence_.last_active.store(now, std::memory_order_relaxed);
  }
  presence_.state.store(!session_.output().empty()     ? "conn_mwrite"
                        : needs_ != Needs::kInput      ? "conn_parse_cmd"
                        : session_.wanted_input() != 0 ? "conn_nread"
                                                       : "conn_waiting",
                        std::memory_order_relaxed);
  return outcome;
}

Connection::Outcome Connection::work(xseg::Seconds now) {
  // Some replies never come to `flush`: those that are quiet, and large ones that went at once.
  if (sampler().is_on() && session_.has_answered_all()) {
    sampler().note_written(stream_, 0, session_.output().size());
  }
  for (int step = 0; !socket_.is_broken(); ++step) {
    if (step == kStepsPerTurn) {
      flush();  // Input that never stops must not hold the replies back.
      return Outcome::kHasMore;
    }
    if (needs_ == Needs::kInput && socket_.can_read()) receive();
    advance(now);
    if (needs_ == Needs::kInput && socket_.can_read()) continue;
    if (!flush() || needs_ != Needs::kProgress) break;
  }
  if (socket_.is_broken())
    return session_.in_flight() == 0 ? Outcome::kFinished : Outcome::kWaiting;
  if (needs_ == Needs::kPool) return Outcome::kStarved;
  const bool is_over = needs_ == Needs::kEnd || (needs_ == Needs::kInput && socket_.at_end());
  if (is_over && session_.has_answered_all() && session_.output().empty()) {
    return Outcome::kFinished;
  }
  return session_.is_paused() && session_.is_at_rest() ? Outcome::kAtRest : Outcome::kWaiting;
}

// Applies the stage of retirement to the outcome of `work`.
[[gnu::noinline]] Connection::Outcome Connection::wind_down(Outcome outcome) {
  if (outcome == Outcome::kFinished || socket_.is_broken()) return outcome;
  if (!can_move() && !is_half_closed_) outcome = close_between_commands(outcome);
  if (frontend_.stage() != Stage::kOverdue) return outcome;
  if (is_half_closed_) return Outcome::kFinished;
  // One that can move is paused only while a successor takes connections.
  if (session_.is_paused() && outcome == Outcome::kWaiting && session_.in_flight() == 0) {
    xseg::log(xseg::Level::kInfo, "closed a connection whose client had not read its replies");
    return Outcome::kFinished;
  }
  return outcome;
}

// The commands that had begun to arrive are run and answered. No later one is run.
Connection::Outcome Connection::close_between_commands(Outcome outcome) {
  if (frontend_.stage() == Stage::kOverdue) late_bytes_ = SIZE_MAX;
  session_.pause(late_bytes_);
  if (outcome == Outcome::kHasMore || outcome == Outcome::kStarved) return outcome;
  const bool has_answered_all =
      session_.is_at_rest() && input_.size() <= late_bytes_ && session_.output().empty();
  if (!has_answered_all || !has_room_to_send(fd())) return Outcome::kWaiting;
  socket_.stop_writing();
  is_half_closed_ = true;
  return discard_input();
}

// Discards input until the client closes. To close a socket that has unread input resets the
// connection, and drops the replies that the kernel has not yet delivered.
Connection::Outcome Connection::discard_input() {
  for (int step = 0; socket_.can_read() && !socket_.is_broken(); ++step) {
    if (step == kStepsPerTurn) return Outcome::kHasMore;
    socket_.read(input_, 0);
    input_.clear();
  }
  return socket_.at_end() || socket_.is_broken() ? Outcome::kFinished : Outcome::kWaiting;
}

void Connection::on_ready(uint32_t events) {
  socket_.note(events);
  frontend_.schedule(*this);
}

void Connection::on_tick(xseg::Seconds now) {
  session_.output().trim();
  if (!session_.is_mid_command()) input_.trim();
  if (is_half_closed_) {
    if (now - presence_.last_active <= 1 || !has_delivered_all(fd())) return;
    socket_.abandon();
    return frontend_.schedule(*this);
  }
  const xseg::Seconds timeout = frontend_.shared().settings.idle_timeout;
  const bool waits_for_client = session_.in_flight() == 0 && !is_starved && !is_ready;
  if (timeout == 0 || now - presence_.last_active <= timeout || !waits_for_client) return;
  frontend_.loop().counters().add(Counter("idle_kicks"));
  socket_.abandon();
  frontend_.schedule(*this);
}

void Connection::receive() {
  xseg::Counters counters = frontend_.loop().counters();
  const size_t count = socket_.read(input_, session_.wanted_input());
  counters.add(Counter("bytes_read"), count);
  if (count != 0) sampler().note_read(stream_);
  if (session_.is_paused() && !can_move() && late_bytes_ != SIZE_MAX) {
    session_.pause(late_bytes_ += count);
  }
  if (socket_.has_failed_handshake()) {
    counters.add(Counter("ssl_handshake_errors"));
  } else if (socket_.at_end() && socket_.failure().starts_with("TLS")) {
    counters.add(Counter("ssl_proto_errors"));
  }
}

void Connection::advance(xseg::Seconds now) {
  std::string_view rest = input_.view();
  needs_ = session_.advance(rest, now);
  input_.consume(input_.size() - rest.size());
}

// Sets the timer for output that may wait a little.
bool Connection::is_output_due() {
  const Session::Urgency urgency = session_.urgency();
  if (urgency != Session::Urgency::kSoon) {
    send_by_ns_.reset();
    return urgency == Session::Urgency::kNow;
  }
  const int64_t now_ns = frontend_.loop().now_ns();
  if (!send_by_ns_) {
    send_by_ns_ = now_ns + std::min(kHoldNsPerReply * static_cast<int64_t>(session_.pending()),
                                    kLongestHoldNs);
    frontend_.watch_timer(*this, *send_by_ns_);
  }
  return now_ns >= *send_by_ns_;
}

// True if some output went.
bool Connection::flush() {
  if (!is_output_due()) return false;
  send_by_ns_.reset();
  const bytes::ByteBuffer& output = session_.output();
  const size_t before = output.size();
  send_through({}, {});
  session_.note_write();
  sampler().note_written(stream_, before - output.size(), output.size());
  return output.size() < before;
}

xseg::Sampler& Connection::sampler() const { return frontend_.loop().endpoint().sampler(); }

xseg::KeyHash Connection::hash(std::string_view key) {
  return frontend_.loop().binding().segment().hash(key);
}

bool Connection::submit(xseg::Submission& submission) {
  submission.stream = stream_;
  return frontend_.submit_for(*this, submission);
}

bool Connection::is_pool_low() { return frontend_.loop().endpoint().is_pool_low(); }

[[gnu::noinline]] void Connection::send_through(std::string_view value, std::string_view tail) {
  const size_t sent = socket_.write(session_.output(), value, tail);
  frontend_.loop().counters().add(Counter("bytes_written"), sent);
}

void Connection::observe(xseg::Op op, std::string_view key, xseg::Status status) {
  PrefixStats& prefixes = frontend_.shared().prefixes;
  if (prefixes.is_on()) prefixes.count(op, key, status);
}

[[gnu::noinline]] bool Connection::accepts_login(std::string_view user, std::string_view password) {
  return frontend_.shared().credentials.passwords()->accepts(user, password);
}

[[gnu::noinline]] Errand Connection::errand_for(std::string_view admin_command) {
  return admin::errand_for({frontend_.shared(), frontend_.loop()}, admin_command);
}

}  // namespace frontend

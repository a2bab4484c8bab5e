#include "peers/synapsed/connection.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <fmt/core.h>

#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/credit.hpp"

namespace synapsed {
namespace {

constexpr int kReadsPerRound = 2;
constexpr int kHeartbeatsPerTimeout = 4;
constexpr std::array<char, 7> kTlsAlert{21, 3, 3, 0, 2, 2, 40};  // A fatal handshake_failure.

}  // namespace

Connection::Connection(const Context& context, net::Stream stream, std::string address,
                       std::optional<uint16_t> dialed_as)
    : context_(&context),
      stream_(std::move(stream)),
      address_(std::move(address)),
      dialed_as_(dialed_as),
      parser_(context.settings.largest_value),
      last_received_ns_(context.loop.now_ns()) {
  join_thread(context);
}

void Connection::join_thread(const Context& context) {
  context_ = &context;
  if (has_failed()) return;
  if (stream_.is_broken()) {
    failure_ = stream_.failure();
  } else if (!context.loop.watch(stream_.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, *this)) {
    failure_ = "cannot watch its socket: " + std::generic_category().message(errno);
  }
  context.loop.timers().fire_by(timer_, last_received_ns_ + context.settings.timeout_ns());
}

void Connection::leave_thread() {
  context_->loop.unwatch(stream_.fd());
  timer_.unlink();
}

void Connection::on_ready(uint32_t events) {
  stream_.note(events);
  context_->owner.schedule(*this);
}

void Connection::serve() {
  if (!has_failed()) writer_.flush();
  // After a failed write, the socket may still hold replies, or the reason for the failure.
  if (stream_.is_broken()) stream_.note(EPOLLERR);
  if (!is_up_) parse();  // A Heartbeat may have come with the Hello.
  for (int reads = 0; reads < kReadsPerRound && stream_.can_read() && may_read(); ++reads)
    receive();
  context_->loop.counters().add(Counter("bytes_sent"), writer_.take_bytes_sent());
  if (stream_.can_read() || is_hello_pending_) {
    context_->owner.schedule(*this);
  } else if (stream_.at_end() || stream_.is_broken()) {
    fail_at_end();
  }
}

// Fails a silent connection, and sends a Heartbeat when one is due.
void Connection::on_timer() {
  const int64_t now_ns = context_->loop.now_ns();
  const int64_t timeout_ns = context_->settings.timeout_ns();
  if (now_ns >= last_received_ns_ + timeout_ns && !has_failed()) {
    stream_.note(EPOLLIN);  // This process may have been stalled, and missed the event.
    receive();
    context_->owner.schedule(*this);
  }
  if (now_ns >= last_received_ns_ + timeout_ns) {
    fail(fmt::format("{} {:g} s", is_up_ ? "it was silent for" : "no handshake within",
                     static_cast<double>(timeout_ns) / 1e9));
  }
  if (has_failed()) return;
  if (now_ns >= next_heartbeat_ns_) {
    next_heartbeat_ns_ = now_ns + heartbeat_interval_ns_;
    if (!writer_.is_blocked()) send_heartbeat();  // Otherwise the queued bytes serve as one.
  }
  context_->loop.timers().fire_by(timer_,
                                  std::min(next_heartbeat_ns_, last_received_ns_ + timeout_ns));
}

void Connection::trim() {
  input_.trim();
  parser_.trim();
  writer_.trim();
}

void Connection::fail(std::string_view why) {
  if (has_failed()) return;
  failure_ = why;
  stream_.abandon();
  context_->owner.schedule(*this);
}

void Connection::send_closing() {
  if (has_failed() || std::exchange(has_sent_closing_, true)) return;
  writer_.send_now(wire::FrameType::kClosing, {});
  context_->owner.schedule(*this);
}

uint64_t Connection::send(xseg::Traffic traffic, std::string_view header, std::string_view key,
                          std::string_view value) {
  const uint64_t end = writer_.add(traffic, header, key, value);
  // A queue holds our requests and our replies, and credit bounds each of the two.
  if (writer_.queued(traffic) > 2 * Credit::most_used(largest_value_))
    fail("it asks for more, and does not read the replies");
  context_->owner.schedule(*this);
  return end;
}

void Connection::receive() {
  const size_t count = stream_.read(input_, parser_.wanted());
  if (count == 0) return;
  context_->loop.counters().add(Counter("bytes_received"), count);
  parse();
  if (is_up_) last_received_ns_ = context_->loop.now_ns();
}

void Connection::parse() {
  while (may_read()) {
    const Parser::Event event = parser_.next(input_);
    if (event.kind == Parser::Kind::kNothing) break;
    take(event);
  }
}

void Connection::take(const Parser::Event& event) {
  switch (event.kind) {
    case Parser::Kind::kPreamble:
      return send_hello();
    case Parser::Kind::kHello:
      return take_hello(event.bytes);
    case Parser::Kind::kHeartbeat:
      return take_heartbeat(event.bytes);
    case Parser::Kind::kClosing:
      close_reason_ = CloseReason::kClose;
      return context_->owner.on_closing(*this);
    case Parser::Kind::kRequest:
    case Parser::Kind::kReply:
      return context_->owner.on_message(*this, event);
    default:
      close_reason_ = is_up_ ? CloseReason::kFault : CloseReason::kRefusal;
      return fail(event.bytes);
  }
}

void Connection::take_hello(std::string_view bytes) {
  const auto hello = wire::read<wire::Hello>(bytes);
  if (hello.process == context_->process) return fail("it is this bridge itself");
  name_ = bytes.substr(sizeof hello);
  sender_ = fmt::format("{} {} {}", was_dialed() ? "to" : "from",
                        dialed_as_.value_or(hello.link.value()), name_);
  largest_value_ = std::min<size_t>(hello.largest_value, context_->settings.largest_value);
  const int64_t their_timeout_ns =
      std::max<int64_t>(hello.timeout_ms, wire::kShortestTimeoutMs) * 1'000'000;
  heartbeat_interval_ns_ =
      std::min(their_timeout_ns, context_->settings.timeout_ns()) / kHeartbeatsPerTimeout;
  offset_.note_timestamp(hello.clock_ns, clock_ns());
  is_hello_pending_ = true;
  context_->owner.on_hello(*this);
}

void Connection::answer_hello() {
  is_hello_pending_ = false;
  next_heartbeat_ns_ = context_->loop.now_ns() + heartbeat_interval_ns_;
  context_->loop.timers().fire_by(timer_, next_heartbeat_ns_);
  send_heartbeat();
}

void Connection::take_heartbeat(std::string_view bytes) {
  const auto heartbeat = wire::read<wire::Heartbeat>(bytes);
  offset_.note_their_lag(heartbeat.lag_ns);
  offset_.note_timestamp(heartbeat.clock_ns, clock_ns());
  if (!std::exchange(is_up_, true)) context_->owner.on_up(*this);
}

void Connection::send_hello() {
  const Settings& settings = context_->settings;
  const wire::Hello hello{.process = context_->process,
                          .clock_ns = clock_ns(),
                          .largest_value = static_cast<uint32_t>(settings.largest_value),
                          .timeout_ms = static_cast<uint32_t>(settings.timeout_ns() / 1'000'000),
                          .link = dialed_as_.value_or(0)};
  writer_.send_now(wire::FrameType::kHello, wire::bytes_of(hello), settings.name);
}

void Connection::send_heartbeat() {
  const wire::Heartbeat heartbeat{.clock_ns = clock_ns(), .lag_ns = offset_.lag_ns()};
  writer_.send_now(wire::FrameType::kHeartbeat, wire::bytes_of(heartbeat));
}

void Connection::fail_at_end() {
  std::string why = stream_.failure();
  const bool is_about_tls = why.starts_with("TLS") && !is_up_;
  if (is_about_tls) {
    close_reason_ = CloseReason::kRefusal;
    // OpenSSL sends nothing to a side that does not speak TLS, which would look like a crash.
    ::send(stream_.fd(), kTlsAlert.data(), kTlsAlert.size(), MSG_NOSIGNAL);
  }
  if (why.empty() && input_.empty() && is_up_) close_reason_ = CloseReason::kClose;
  if (why.empty()) why = input_.empty() ? "the other side closed it" : "it was cut mid-frame";
  if (is_about_tls) {
    why += context_->settings.has_certificates()
               ? ". Each side needs a certificate from an authority that the other has."
               : ". Both sides need the same secret.";
  }
  fail(why);
}

}  // namespace synapsed

#include "peers/synapsed/connection.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

#include <fmt/core.h>

#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/credit.hpp"

namespace synapsed {
namespace {

constexpr int kReadsPerTurn = 2;
constexpr int kBeatsPerTimeout = 4;
constexpr std::array<char, 7> kTlsAlert{21, 3, 3, 0, 2, 2, 40};  // Fatal: handshake_failure.

}  // namespace

Connection::Connection(const Home& home, net::Stream stream, std::string address,
                       std::optional<uint16_t> dialed_as)
    : home_(home),
      stream_(std::move(stream)),
      address_(std::move(address)),
      dialed_as_(dialed_as),
      parser_(home.settings.largest_value),
      heard_ns_(home.loop.now_ns()) {
  if (stream_.is_broken()) {
    failure_ = stream_.failure();
  } else if (!home.loop.watch(stream_.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, *this)) {
    failure_ = "cannot watch its socket: " + std::generic_category().message(errno);
  }
}

void Connection::on_ready(uint32_t events) {
  stream_.note(events);
  home_.owner.schedule(*this);
}

void Connection::serve() {
  if (!has_failed()) outbox_.flush();
  // Replies may still be waiting behind a write that failed, and so may the reason.
  if (stream_.is_broken()) stream_.note(EPOLLERR);
  for (int reads = 0; reads < kReadsPerTurn && stream_.can_read() && !has_failed(); ++reads)
    receive();
  home_.loop.counters().add(Counter("bytes_sent"), outbox_.take_count());
  if (stream_.can_read()) {
    home_.owner.schedule(*this);
  } else if (stream_.at_end() || stream_.is_broken()) {
    fail_at_end();
  }
}

int64_t Connection::keep_time() {
  const int64_t now_ns = home_.loop.now_ns();
  const int64_t timeout_ns = home_.settings.timeout_ns();
  if (now_ns >= heard_ns_ + timeout_ns && !has_failed()) {
    stream_.note(EPOLLIN);  // It may be this process that stood still.
    receive();
    home_.owner.schedule(*this);
  }
  if (now_ns >= heard_ns_ + timeout_ns) {
    fail(fmt::format("{} {:g} s", is_up_ ? "it was silent for" : "no handshake within",
                     static_cast<double>(timeout_ns) / 1e9));
  }
  if (now_ns >= next_beat_ns_ && !has_failed()) {
    next_beat_ns_ = now_ns + beat_interval_ns_;
    if (!outbox_.is_blocked()) send_beat();  // Otherwise it has other bytes to hear.
  }
  return std::min(next_beat_ns_, heard_ns_ + timeout_ns);
}

void Connection::trim() {
  input_.trim();
  parser_.trim();
  outbox_.trim();
}

void Connection::fail(std::string_view why) {
  if (has_failed()) return;
  failure_ = why;
  stream_.abandon();
  home_.owner.schedule(*this);
}

void Connection::send_closing() {
  if (has_failed() || std::exchange(has_sent_closing_, true)) return;
  outbox_.send_now(wire::FrameType::kClosing, {});
  home_.owner.schedule(*this);
}

uint64_t Connection::send(xseg::Traffic traffic, std::string_view header, std::string_view key,
                          std::string_view value) {
  const uint64_t end = outbox_.add(traffic, header, key, value);
  // A queue holds this side's requests and its replies, and credit bounds each.
  if (outbox_.queued(traffic) > 2 * Credit::most_used(largest_value_))
    fail("it asks for more, and does not read the replies");
  home_.owner.schedule(*this);
  return end;
}

void Connection::receive() {
  const size_t count = stream_.read(input_, parser_.wanted());
  if (count == 0) return;
  home_.loop.counters().add(Counter("bytes_received"), count);
  while (!has_failed()) {
    const Parser::Piece piece = parser_.next(input_);
    if (piece.kind == Parser::Kind::kNothing) break;
    take(piece);
  }
  if (is_up_) heard_ns_ = home_.loop.now_ns();
}

void Connection::take(const Parser::Piece& piece) {
  switch (piece.kind) {
    case Parser::Kind::kPreamble:
      return send_hello();
    case Parser::Kind::kHello:
      return take_hello(piece.bytes);
    case Parser::Kind::kBeat:
      return take_beat(piece.bytes);
    case Parser::Kind::kClosing:
      ending_ = Ending::kClose;
      return home_.owner.on_closing(*this);
    case Parser::Kind::kRequest:
    case Parser::Kind::kReply:
      return home_.owner.on_message(*this, piece);
    default:
      ending_ = is_up_ ? Ending::kFault : Ending::kRefusal;
      return fail(piece.bytes);
  }
}

void Connection::take_hello(std::string_view bytes) {
  const auto hello = wire::read<wire::Hello>(bytes);
  if (hello.process == home_.process) return fail("it is this bridge itself");
  name_ = bytes.substr(sizeof hello);
  sender_ = fmt::format("{} {} {}", was_dialed() ? "to" : "from",
                        dialed_as_.value_or(hello.link.value()), name_);
  largest_value_ = std::min<size_t>(hello.largest_value, home_.settings.largest_value);
  const int64_t their_timeout_ns =
      std::max<int64_t>(hello.timeout_ms, wire::kShortestTimeoutMs) * 1'000'000;
  beat_interval_ns_ = std::min(their_timeout_ns, home_.settings.timeout_ns()) / kBeatsPerTimeout;
  gap_.note_stamp(hello.clock_ns, clock_ns());
  home_.owner.on_hello(*this);
  if (has_failed()) return;
  next_beat_ns_ = home_.loop.now_ns() + beat_interval_ns_;
  send_beat();
}

void Connection::take_beat(std::string_view bytes) {
  const auto beat = wire::read<wire::Beat>(bytes);
  gap_.note_their_lag(beat.lag_ns);
  gap_.note_stamp(beat.clock_ns, clock_ns());
  if (!std::exchange(is_up_, true)) home_.owner.on_up(*this);
}

void Connection::send_hello() {
  const Settings& settings = home_.settings;
  const wire::Hello hello{.process = home_.process,
                          .clock_ns = clock_ns(),
                          .largest_value = static_cast<uint32_t>(settings.largest_value),
                          .timeout_ms = static_cast<uint32_t>(settings.timeout_ns() / 1'000'000),
                          .link = dialed_as_.value_or(0)};
  outbox_.send_now(wire::FrameType::kHello, wire::bytes_of(hello), settings.name);
}

void Connection::send_beat() {
  const wire::Beat beat{.clock_ns = clock_ns(), .lag_ns = gap_.lag_ns()};
  outbox_.send_now(wire::FrameType::kBeat, wire::bytes_of(beat));
}

void Connection::fail_at_end() {
  std::string why = stream_.failure();
  const bool is_about_tls = why.starts_with("TLS") && !is_up_;
  if (is_about_tls) {
    ending_ = Ending::kRefusal;
    // OpenSSL says nothing to a side that speaks no TLS, which could take that for a crash.
    ::send(stream_.fd(), kTlsAlert.data(), kTlsAlert.size(), MSG_NOSIGNAL);
  }
  if (why.empty() && input_.empty() && is_up_) ending_ = Ending::kClose;
  if (why.empty()) why = input_.empty() ? "the other side closed it" : "it was cut mid-frame";
  if (is_about_tls) {
    why += home_.settings.has_certificates()
               ? ". Each side needs a certificate from an authority that the other has."
               : ". Both sides need the same secret.";
  }
  fail(why);
}

}  // namespace synapsed

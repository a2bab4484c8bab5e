#include "peers/common/memcached/blocking/client.hpp"

#include <sys/epoll.h>

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/client/version.hpp"

namespace memcached::blocking {
namespace {

using Clock = Waiter::Clock;

constexpr size_t kMaxQueuedBytes = size_t{1} << 20;
constexpr size_t kLongestListingLine = 4096;
constexpr size_t kLongestReport = size_t{64} << 20;

int64_t steady_seconds() { return Clock::now().time_since_epoch() / std::chrono::seconds(1); }

}  // namespace

Client::Client(const ConnectOptions& options, Waiter& waiter)
    : options_(options),
      waiter_(waiter),
      epoll_(xseg::checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")) {
  for (const net::Address& address : options.addresses) {
    try {
      connect(address);
      check_version();
      break;
    } catch (const xseg::Error&) {
      if (has_answered_ || &address == &options.addresses.back()) throw;
      waiter_.check_interrupt();
    }
  }
  const auto time = static_cast<int64_t>(statistic("time"));
  clock_offset_ = (time != 0 ? time : std::time(nullptr)) - steady_seconds();
}

void Client::connect(const net::Address& address) {
  input_.clear();
  output_.clear();
  stream_.emplace(net::Stream::connect(address));
  if (stream_->is_broken()) return;
  if (options_.tls) stream_->use_tls_as_client(*options_.tls, options_.host);
  epoll_event event{.events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, .data = {}};
  xseg::checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, stream_->fd(), &event), "watch a socket");
}

// Throws unless the server is recent enough and knows the meta commands. A server that did not know
// `ms` would run the bytes of each value as commands.
void Client::check_version() {
  constexpr std::string_view kStart = "VERSION ";
  const std::string_view line = log_in_and_ask("version");
  const auto version =
      client::Version::parse(line.starts_with(kStart) ? line.substr(kStart.size()) : "");
  if (version.is_too_old()) {
    throw xseg::Error(fmt::format("{} is memcached {}. Upgrade it to {} or later.", name(),
                                  version.text(), client::kOldestServer.text()));
  }
  send_line("mn");
  const std::string_view answer = receive_line();
  if (answer == "MN") return;
  throw xseg::Error(
      fmt::format("{} answers a meta command with {}. It must be Skerry, or memcached {} or later.",
                  name(), xseg::quoted(answer.substr(0, 80)), client::kOldestServer.text()));
}

// Sends a line and returns the answer, logging in first if the server demands it. The login is
// never sent unasked, because a server without -Y would store it as an item.
std::string_view Client::log_in_and_ask(std::string_view line) {
  send_line(line);
  const std::string_view answer = receive_line();
  if (answer != client::kLoginNeeded) return answer;
  if (options_.login.empty()) throw xseg::Error(name() + " wants a login, and none was given");
  send_line(client::login_command(options_.login));
  if (receive_line() != "STORED") throw xseg::Error(name() + " refused the login");
  send_line(line);
  return receive_line();
}

xseg::Seconds Client::now() const {
  return static_cast<xseg::Seconds>(steady_seconds() + clock_offset_);
}

void Client::send(const xseg::Command& command) {
  client::write_command(output_, command, now());
  limit_output();
}

void Client::send_line(std::string_view line) {
  output_.append(line);
  output_.append("\r\n");
  limit_output();
}

void Client::limit_output() {
  if (output_.size() < kMaxQueuedBytes) return;
  while (!output_.empty()) transfer(0);
}

xseg::Result Client::receive(const xseg::Command& command, xseg::Seconds asked) {
  const client::Reply reply = receive_reply();
  const std::optional<xseg::Result> result = client::result_of(command, reply, asked);
  // After any error but SERVER_ERROR, the replies may be out of step with the commands.
  if (!result || (reply.is_error() && reply.code != "SERVER_ERROR")) throw_unexpected(reply.line);
  return *result;
}

client::Reply Client::receive_reply() {
  for (;;) {
    const client::Reply reply = client::next_reply(input_.view());
    if (reply.is_garbled) throw_unexpected(input_.view());
    if (reply.is_whole()) {
      input_.consume(reply.size);
      return reply;
    }
    transfer(reply.size);
  }
}

std::string_view Client::receive_line() {
  while (input_.view().find('\n') == std::string_view::npos) {
    if (input_.size() > kLongestListingLine) throw_unexpected(input_.view());
    transfer(0);
  }
  std::string_view line = input_.view().substr(0, input_.view().find('\n'));
  input_.consume(line.size() + 1);
  if (line.ends_with('\r')) line.remove_suffix(1);
  return line;
}

std::string Client::report(std::string_view command) {
  send_line(command);
  for (std::string lines;;) {
    const client::Reply reply = receive_reply();
    if (reply.code == "END" || reply.is_error()) return lines;
    if (reply.code != "STAT" || lines.size() > kLongestReport) throw_unexpected(reply.line);
    lines.append(reply.line).append("\r\n");
  }
}

uint64_t Client::statistic(std::string_view name) {
  return bytes::parse_unsigned(client::stat_in(report("stats"), name)).value_or(0);
}

void Client::throw_unexpected(std::string_view line) {
  has_failed_ = true;
  throw xseg::Error(fmt::format("{} gave an answer that no memcached would: {}", name(),
                                xseg::quoted(line.substr(0, 80))));
}

void Client::transfer(size_t wanted_input) {
  net::Stream& stream = *stream_;
  for (const Clock::time_point start = Clock::now();;) {
    if (stream.at_end() || stream.is_broken()) {
      const std::string why =
          stream.failure().empty() ? "it closed the connection" : stream.failure();
      throw xseg::Error(has_answered_ ? fmt::format("{} was lost: {}", name(), why)
                                      : fmt::format("{} cannot be reached: {}", name(), why));
    }
    const size_t sent = stream.write(output_);
    const size_t received = stream.can_read() ? stream.read(input_, wanted_input) : 0;
    has_answered_ |= received != 0;
    if (sent + received != 0) return;
    if (stream.at_end() || stream.is_broken()) continue;
    if (!waiter_.wait(start, epoll_.get())) {
      has_failed_ = true;
      throw xseg::Error(fmt::format("{} was silent for {}", name(), waiter_.timeout_text()));
    }
    if (epoll_event event{}; ::epoll_wait(epoll_.get(), &event, 1, 0) == 1)
      stream.note(event.events);
  }
}

}  // namespace memcached::blocking

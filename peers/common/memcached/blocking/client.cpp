#include "peers/common/memcached/blocking/client.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/client/version.hpp"

namespace memcached::blocking {
namespace {

constexpr size_t kMaxQueuedBytes = size_t{1} << 20;
constexpr size_t kLongestListingLine = 4096;
constexpr size_t kLongestReport = size_t{64} << 20;

int64_t steady_seconds() {
  return Waiter::Clock::now().time_since_epoch() / std::chrono::seconds(1);
}

}  // namespace

Client::Client(const ConnectOptions& options, Waiter& waiter) : Connection(options, waiter) {
  open([this] { check_version(); });
  const auto time = static_cast<int64_t>(options.asks_time ? statistic("time") : 0);
  clock_offset_ = (time != 0 ? time : std::time(nullptr)) - steady_seconds();
}

// Throws unless the server is recent enough and knows the meta commands. A server that did not know
// `ms` would run the bytes of each value as commands.
void Client::check_version() {
  constexpr std::string_view kStart = "VERSION ";
  // A memcached that speaks only binary would wait for the 24 bytes of a header, and not hang up.
  const std::string_view line = log_in_and_ask(fmt::format("{:24}", "version"));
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
  if (login().empty()) throw LoginError(name() + " wants a login, and none was given");
  send_line(client::login_command(login()));
  if (receive_line() != "STORED") throw LoginError(name() + " refused the login");
  send_line(line);
  return receive_line();
}

xseg::Seconds Client::now() const {
  return static_cast<xseg::Seconds>(steady_seconds() + clock_offset_);
}

void Client::send(const xseg::Command& command) {
  client::write_command(output(), command, now());
  limit_output();
}

void Client::send_line(std::string_view line) {
  output().append(line);
  output().append("\r\n");
  limit_output();
}

void Client::limit_output() {
  if (output().size() < kMaxQueuedBytes) return;
  while (!output().empty()) transfer(0);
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
    const client::Reply reply = client::next_reply(input().view());
    if (reply.is_garbled) throw_unexpected(input().view());
    if (reply.is_whole()) {
      input().consume(reply.size);
      return reply;
    }
    transfer(reply.size);
  }
}

std::string_view Client::receive_line() {
  while (input().view().find('\n') == std::string_view::npos) {
    if (input().size() > kLongestListingLine) throw_unexpected(input().view());
    transfer(0);
  }
  std::string_view line = input().view().substr(0, input().view().find('\n'));
  input().consume(line.size() + 1);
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

}  // namespace memcached::blocking

#pragma once

#include "peers/common/memcached/blocking/waiter.hpp"
#include "peers/common/memcached/client/replies.hpp"
#include "peers/common/net/stream.hpp"

namespace memcached::blocking {

// How to reach a server.
struct ConnectOptions {
  std::string name;  // For messages, such as "the source 'host:11211'".
  std::vector<net::Address> addresses;
  std::string host;  // The name that the server's certificate must have.
  std::optional<security::TlsContext> tls;
  std::string login;  // "user password", for a server that needs a login.
};

// A blocking, pipelined connection to one memcached or Skerry. Methods throw xseg::Error if the
// server closes the connection, times out, or breaks the protocol. A returned view is valid until
// the next call.
class Client {
 public:
  // Tries the addresses in turn, logs in, and checks the server's version. Both arguments must
  // outlive the client.
  Client(const ConnectOptions& options, Waiter& waiter);

  const std::string& name() const { return options_.name; }
  net::Address local_address() const { return net::Address::local_of(stream_->fd()); }
  net::Address remote_address() const { return net::Address::remote_of(stream_->fd()); }
  // The Unix time on the server's clock, which the server uses for expiries over 30 days away.
  xseg::Seconds now() const;

  // `send` and `send_line` only buffer the command. Once 1 MiB is buffered they block until it is
  // sent, and buffer the replies meanwhile.
  void send(const xseg::Command& command);
  void send_line(std::string_view line);

  // Waits for the reply to `command`. `asked` is `now()` from before the command was sent.
  xseg::Result receive(const xseg::Command& command, xseg::Seconds asked);
  // Waits for a line, and returns it without its CRLF or LF.
  std::string_view receive_line();

  // Sends a command such as "stats conns", and returns its STAT lines, or none if it is refused.
  std::string report(std::string_view command);
  // Returns one number from `stats`, or zero if the server does not report it.
  uint64_t statistic(std::string_view name);

  [[noreturn]] void throw_unexpected(std::string_view line);
  // Whether the server timed out or broke the protocol. An interruption by the Waiter is not a
  // failure, and the client stays usable after it.
  bool has_failed() const { return has_failed_; }

 private:
  void connect(const net::Address& address);
  void check_version();
  std::string_view log_in_and_ask(std::string_view line);
  client::Reply receive_reply();
  void limit_output();
  // Blocks until some bytes have been sent or received.
  void transfer(size_t wanted_input);

  const ConnectOptions& options_;
  Waiter& waiter_;
  xseg::Fd epoll_;
  std::optional<net::Stream> stream_;
  bytes::ByteBuffer input_;
  bytes::ByteBuffer output_;
  bool has_answered_ = false;
  bool has_failed_ = false;
  int64_t clock_offset_ = 0;  // The server's Unix time minus `Waiter::Clock`, in seconds.
};

}  // namespace memcached::blocking

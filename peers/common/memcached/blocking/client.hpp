#pragma once

#include "peers/common/memcached/blocking/connection.hpp"
#include "peers/common/memcached/client/replies.hpp"

namespace memcached::blocking {

// A blocking, pipelined client of the text protocol, for one memcached or Skerry. Methods throw
// xseg::Error if the server closes the connection, times out, or breaks the protocol. A returned
// view is valid until the next call.
class Client : public Connection {
 public:
  // Tries the addresses in turn, logs in, and checks the server's version. Both arguments must
  // outlive the client.
  Client(const ConnectOptions& options, Waiter& waiter);

  // The Unix time on the server's clock, which the server uses for expiries over 30 days away.
  xseg::Seconds now() const;

  // `send` and `send_line` only buffer the command. Once 1 MiB is buffered they block until it is
  // sent, and buffer the replies meanwhile.
  void send(const xseg::Command& command);
  void send_line(std::string_view line);

  // Waits for the reply to `command`. `asked` is `now()` from before the command was sent.
  xseg::Result receive(const xseg::Command& command, xseg::Seconds asked);
  // Waits for a line, and for any value that follows it.
  client::Reply receive_reply();
  // Waits for a line, and returns it without its CRLF or LF.
  std::string_view receive_line();

  // Sends a command such as "stats conns", and returns its STAT lines, or none if it is refused.
  std::string report(std::string_view command);
  // Returns one number from `stats`, or zero if the server does not report it.
  uint64_t statistic(std::string_view name);

 private:
  void check_version();
  std::string_view log_in_and_ask(std::string_view line);
  void limit_output();

  int64_t clock_offset_ = 0;  // The server's Unix time minus `Waiter::Clock`, in seconds.
};

}  // namespace memcached::blocking

#pragma once

#include "peers/common/memcached/blocking/waiter.hpp"
#include "peers/common/memcached/client/replies.hpp"
#include "peers/common/net/stream.hpp"

namespace memcached::blocking {

// How to reach a server.
struct ConnectOptions {
  std::string name;  // For messages, such as "the source 'host:11211'".
  std::vector<net::Address> addresses;
  std::string host;  // That its certificate must be for.
  std::optional<security::TlsContext> tls;
  std::string login;  // "user password", if it wants one.
};

// A connection to a memcached, on which commands are pipelined. The calls block, and throw
// xseg::Error if the server closes, is silent for too long, or does not answer as a memcached does.
// A view that one returns lasts until the next call.
class Client {
 public:
  // Tries the addresses in turn, logs in, and makes sure that the server is not too old.
  Client(const ConnectOptions& options, Waiter& waiter);

  const std::string& name() const { return options_.name; }
  net::Address local_address() const { return net::Address::local_of(stream_->fd()); }
  net::Address remote_address() const { return net::Address::remote_of(stream_->fd()); }
  // By its own clock, by which it judges an expiry that is over 30 days away.
  xseg::Seconds now() const;

  // These two only queue, unless much is queued. Meanwhile replies are kept.
  void send(const xseg::Command& command);
  void send_line(std::string_view line);

  // The next reply. `asked` is `now` from before the command was sent.
  xseg::Result receive(const xseg::Command& command, xseg::Seconds asked);
  // Without its end, which may be a bare line feed.
  std::string_view receive_line();

  // The STAT lines for a command such as "stats conns". None if the server refuses it.
  std::string report(std::string_view command);
  // Zero if it does not say.
  uint64_t statistic(std::string_view name);

  [[noreturn]] void throw_unexpected(std::string_view line);
  // It was silent for too long, or is out of step. After an interruption the calls can go on.
  bool has_failed() const { return has_failed_; }

 private:
  void connect(const net::Address& address);
  void check_version();
  std::string_view log_in_and_ask(std::string_view line);
  client::Reply receive_reply();
  void limit_output();
  // Returns once some bytes have moved, either way.
  void transfer(size_t wanted_input);

  const ConnectOptions& options_;
  Waiter& waiter_;
  xseg::Fd epoll_;
  std::optional<net::Stream> stream_;
  bytes::ByteBuffer input_;
  bytes::ByteBuffer output_;
  bool has_answered_ = false;
  bool has_failed_ = false;
  int64_t clock_offset_ = 0;  // Of its Unix time over the seconds of `Waiter::Clock`.
};

}  // namespace memcached::blocking

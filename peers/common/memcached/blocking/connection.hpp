#pragma once

#include <functional>

#include "peers/common/memcached/blocking/waiter.hpp"
#include "peers/common/net/stream.hpp"
#include "xseg/os/error.hpp"

namespace memcached::blocking {

// How to reach a server.
struct ConnectOptions {
  std::string name;  // For messages, such as "the source 'host:11211'".
  std::vector<net::Address> addresses;
  std::string host;  // The name that the server's certificate must have.
  std::optional<security::TlsContext> tls;
  std::string login;      // "user password", for a server that needs a login.
  bool asks_time = true;  // Otherwise the server's clock is taken to agree with this machine's.
  std::string advice{};   // Ends the error for a server that hangs up without an answer.
};

// The server wants a login, or has refused one.
class LoginError : public xseg::Error {
 public:
  using Error::Error;
};

// The blocking socket under a client of one of memcached's protocols. Methods throw xseg::Error if
// the server closes the connection or times out.
class Connection {
 public:
  const std::string& name() const { return options_.name; }
  net::Address local_address() const { return net::Address::local_of(stream_->fd()); }
  net::Address remote_address() const { return net::Address::remote_of(stream_->fd()); }

  [[noreturn]] void throw_unexpected(std::string_view line);
  // Whether the server timed out or broke the protocol. An interruption by the Waiter is not a
  // failure, and the client stays usable after it.
  bool has_failed() const { return has_failed_; }
  // Whether the server has closed the connection, as it may an idle one. Does not wait.
  bool is_closed() const;

 protected:
  // Both arguments must outlive the connection.
  Connection(const ConnectOptions& options, Waiter& waiter);

  // Connects to each address in turn and calls `handshake`, until a server has answered.
  void open(const std::function<void()>& handshake);
  // Blocks until some of the output has been sent, or some input received. `wanted_input` is the
  // length that the input has to reach, or zero if that is not known.
  void transfer(size_t wanted_input);

  const std::string& login() const { return options_.login; }
  bytes::ByteBuffer& input() { return input_; }
  bytes::ByteBuffer& output() { return output_; }

 private:
  void connect(const net::Address& address);
  [[noreturn]] void throw_ended() const;

  const ConnectOptions& options_;
  Waiter& waiter_;
  xseg::Fd epoll_;
  std::optional<net::Stream> stream_;
  bytes::ByteBuffer input_;
  bytes::ByteBuffer output_;
  bool has_sent_ = false;
  bool has_answered_ = false;
  bool has_failed_ = false;
};

}  // namespace memcached::blocking

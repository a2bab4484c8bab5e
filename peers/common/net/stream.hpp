#pragma once

#include <optional>
#include <string>
#include <utility>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/net/address.hpp"
#include "peers/common/security/tls_stream.hpp"
#include "xseg/os/fd.hpp"

namespace net {

// A non-blocking stream socket, with or without TLS. It remembers what epoll's edges have said, so
// that it makes no system call that is bound to fail. Watch it for EPOLLIN, EPOLLOUT and
// EPOLLRDHUP.
class Stream {
 public:
  explicit Stream(xseg::Fd fd) : fd_(std::move(fd)) {}
  // Starts to connect. What is written stays in its buffer until that is done. A failure shows as
  // `at_end` after a read and `is_broken` after a write, or as both at once; `fd` may then be -1.
  static Stream connect(const Address& address) { return connect(address, address.open_socket()); }
  // The same, with a socket from `open_socket` on which the caller has set options.
  static Stream connect(const Address& address, xseg::Fd socket);

  // One of these, before any reading or writing. The server's certificate must be for `host`, which
  // is a name or an IP address.
  void use_tls(const security::TlsContext& context) { tls_.emplace(context, fd()); }
  void use_tls_as_client(const security::TlsContext& context, const std::string& host) {
    tls_.emplace(context, fd(), host);
  }

  int fd() const { return fd_.get(); }
  bool is_tls() const { return tls_.has_value(); }
  // Nothing else may be called afterwards.
  xseg::Fd release() { return std::move(fd_); }
  // Whether any bytes came or went since the last call.
  bool had_traffic() { return std::exchange(had_traffic_, false); }
  void note(uint32_t epoll_events);

  bool can_read() const { return readable_ && !at_end_; }
  bool can_write() const { return writable_ || broken_; }
  // No more input will come.
  bool at_end() const { return at_end_; }
  // Nothing more can be sent either.
  bool is_broken() const { return broken_; }
  void abandon() { broken_ = true; }
  void stop_reading() { at_end_ = true; }
  // Tells the other side that nothing more comes. What it sends can still be read to its end.
  void stop_writing();
  // The first thing that went wrong, for a log line. Empty after a clean end of file.
  std::string failure() const;
  bool has_failed_handshake() const { return tls_ && tls_->has_failed_handshake(); }

  // These two return how many bytes moved.
  // Reads once. `wanted` is how long the input has to become, or zero if that is not known.
  size_t read(bytes::ByteBuffer& input, size_t wanted);
  // Sends the output and then the two pieces, and leaves in the output what the socket refused.
  size_t write(bytes::ByteBuffer& output, std::string_view more = {}, std::string_view last = {});

 private:
  static constexpr size_t kSmallestRead = 2048;

  bool has_failed(ssize_t count);
  size_t receive(std::span<char> space);
  size_t receive_tls(security::TlsStream& tls, std::span<char> space);
  size_t send(std::string_view first, std::string_view more, std::string_view last);
  size_t send_tls(security::TlsStream& tls, std::string_view bytes);

  xseg::Fd fd_;
  std::optional<security::TlsStream> tls_;
  size_t read_size_ = kSmallestRead;
  size_t longest_input_ = 0;
  int error_ = 0;
  bool readable_ = true;
  bool writable_ = true;
  bool hung_up_ = false;
  bool at_end_ = false;
  bool broken_ = false;
  bool had_traffic_ = false;
};

}  // namespace net

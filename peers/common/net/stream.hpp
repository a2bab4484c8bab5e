#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/net/address.hpp"
#include "peers/common/security/tls_stream.hpp"
#include "xseg/os/fd.hpp"

namespace net {

// A non-blocking stream socket, with or without TLS. It tracks readiness from epoll's edges, and so
// avoids system calls that would only return EAGAIN. Watch it for EPOLLIN, EPOLLOUT and EPOLLRDHUP,
// and pass the events to `note`.
class Stream {
 public:
  explicit Stream(xseg::Fd fd) : fd_(std::move(fd)) {}
  // Starts to connect. Output stays in the caller's buffer until the connection is made. A failure
  // shows as `at_end` after a read and `is_broken` after a write, or as both at once, and `fd` may
  // then be -1.
  static Stream connect(const Address& address) { return connect(address, address.open_socket()); }
  // Starts to connect on a socket from `open_socket`, whose options the caller has set.
  static Stream connect(const Address& address, xseg::Fd socket);

  // Starts TLS as the server or as the client. Call one of them before any read or write. A client
  // checks that the server's certificate is for `host`, a name or an IP address.
  void use_tls(const security::TlsContext& context) { tls_.emplace(context, fd()); }
  void use_tls_as_client(const security::TlsContext& context, const std::string& host) {
    tls_.emplace(context, fd(), host);
  }

  int fd() const { return fd_.get(); }
  bool is_tls() const { return tls_.has_value(); }
  // Gives up the socket. The stream must not be used afterwards.
  xseg::Fd release() { return std::move(fd_); }
  // Whether any bytes were sent or received since the last call.
  bool had_traffic() { return std::exchange(had_traffic_, false); }
  void note(uint32_t epoll_events);

  bool can_read() const { return readable_ && !at_end_; }
  bool can_write() const { return writable_ || broken_; }
  // Whether the input has ended, by end of file or by an error.
  bool at_end() const { return at_end_; }
  // Whether sending has failed. Further output is discarded.
  bool is_broken() const { return broken_; }
  void abandon() { broken_ = true; }
  void stop_reading() { at_end_ = true; }
  // Shuts down the sending side. Input can still be read to its end.
  void stop_writing();
  // The first error, for a log line. Empty after a clean end of file.
  std::string failure() const;
  // Whether it failed because nothing listens at the address.
  bool is_refused() const;
  // Whether the other host has taken all that was sent, or has itself refused or ended the
  // connection. Otherwise that host, or the way to it, may be down.
  bool has_host_answered() const;
  bool has_failed_handshake() const { return tls_ && tls_->has_failed_handshake(); }

  // Reads once, and returns the number of bytes. `wanted` is the length that `input` has to reach,
  // or zero if that is not known. `input` must be shorter than `most`, and gets no longer.
  size_t read(bytes::ByteBuffer& input, size_t wanted, size_t most = SIZE_MAX);
  // Returns how many bytes have to be read to reach the end of a line, if that has arrived and is
  // near. It reads nothing. With TLS, it returns nothing.
  std::optional<size_t> distance_to_line_end() const;
  // Sends `output`, `more` and `last` in that order, and returns the number of bytes sent. Whatever
  // the socket did not take is left in `output`.
  size_t write(bytes::ByteBuffer& output, std::string_view more = {}, std::string_view last = {});
  // The same, with any number of pieces between `output` and `last`.
  size_t write(bytes::ByteBuffer& output, std::span<const std::string_view> pieces,
               std::string_view last);
  // Returns about how many of the bytes that were sent the other side has yet to receive.
  size_t undelivered_bytes() const;
  // Returns whether the socket's buffer would take this much, unless the kernel is short of memory.
  bool has_space_for(size_t bytes) const;

 private:
  static constexpr size_t kSmallestRead = 2048;

  bool has_failed(ssize_t count);
  size_t receive(std::span<char> space);
  size_t receive_tls(security::TlsStream& tls, std::span<char> space);
  size_t send(std::string_view bytes);
  size_t send(std::string_view first, std::span<const std::string_view> more,
              std::string_view last);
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

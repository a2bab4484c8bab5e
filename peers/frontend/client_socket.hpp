#pragma once

#include <optional>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/security/tls_stream.hpp"
#include "xseg/counters.hpp"
#include "xseg/os/fd.hpp"

namespace frontend {

// A client's non-blocking socket. It remembers what epoll's edges have said, so that it makes no
// system call that is bound to fail.
class ClientSocket {
 public:
  ClientSocket(xseg::Fd fd, xseg::Counters counters) : fd_(std::move(fd)), counters_(counters) {}

  // Before any reading.
  void use_tls(const security::TlsContext& context) { tls_.emplace(context, fd()); }

  int fd() const { return fd_.get(); }
  bool is_tls() const { return tls_.has_value(); }
  // Nothing else may be called afterwards.
  xseg::Fd release() { return std::move(fd_); }
  // Whether any bytes came or went since the last call.
  bool had_traffic() { return std::exchange(had_traffic_, false); }
  void note(uint32_t epoll_events);

  bool can_read() const { return readable_ && !at_end_; }
  // No more input will come.
  bool at_end() const { return at_end_; }
  // Nothing more can be sent either.
  bool is_broken() const { return broken_; }
  void abandon() { broken_ = true; }
  void stop_reading() { at_end_ = true; }

  // Reads once. `wanted` is how long the input has to become, or zero if that is not known.
  void read(bytes::ByteBuffer& input, size_t wanted);
  // Sends the output and then the two pieces, and leaves in the output what the socket refused.
  void write(bytes::ByteBuffer& output, std::string_view more = {}, std::string_view last = {});

 private:
  static constexpr size_t kSmallestRead = 2048;

  size_t receive(std::span<char> space);
  size_t receive_tls(security::TlsStream& tls, std::span<char> space);
  size_t send(std::string_view first, std::string_view more, std::string_view last);
  size_t send_tls(security::TlsStream& tls, std::string_view bytes);

  xseg::Fd fd_;
  std::optional<security::TlsStream> tls_;
  xseg::Counters counters_;
  size_t read_size_ = kSmallestRead;
  size_t longest_input_ = 0;
  bool readable_ = true;
  bool writable_ = true;
  bool hung_up_ = false;
  bool at_end_ = false;
  bool broken_ = false;
  bool had_traffic_ = false;
};

}  // namespace frontend

#pragma once

#include "peers/common/bytes/byte_buffer.hpp"
#include "xseg/counters.hpp"
#include "xseg/os/fd.hpp"

namespace frontend {

// A client's non-blocking socket. It remembers what epoll's edges have said, so that it makes no
// system call that is bound to fail.
class ClientSocket {
 public:
  ClientSocket(xseg::Fd fd, xseg::Counters counters) : fd_(std::move(fd)), counters_(counters) {}

  int fd() const { return fd_.get(); }
  void note(uint32_t epoll_events);

  bool can_read() const { return readable_ && !at_end_; }
  // No more input will come.
  bool at_end() const { return at_end_; }
  // Nothing more can be sent either.
  bool is_broken() const { return broken_; }
  void stop_reading() { at_end_ = true; }

  // Reads once. `wanted` is how long the input has to become, or zero if that is not known.
  void read(bytes::ByteBuffer& input, size_t wanted);
  // Sends the output and then the two pieces, and leaves in the output what the socket refused.
  void write(bytes::ByteBuffer& output, std::string_view more = {}, std::string_view last = {});

 private:
  xseg::Fd fd_;
  xseg::Counters counters_;
  size_t read_size_ = 2048;
  bool readable_ = true;
  bool writable_ = true;
  bool hung_up_ = false;
  bool at_end_ = false;
  bool broken_ = false;
};

}  // namespace frontend

#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/synapsed/wire.hpp"

namespace synapsed {

// Queues one connection's outgoing messages by class, and writes them as frames.
//
// The next frame is built only when the socket has taken all of the previous one. Control goes
// first, then copy, and client and bulk alternate. So control and copy wait for at most one frame
// of the others.
class FrameWriter {
 public:
  // Queues the preamble. The stream must outlive the writer.
  explicit FrameWriter(net::Stream& stream);

  // Sends a frame other than data, ahead of all queued messages.
  void send_now(wire::FrameType type, std::string_view body, std::string_view more = {}) {
    send_frame(type, {}, body, more);
  }
  // Queues a message. A large value goes straight to the socket, as far as the socket takes it.
  // Returns the position in its class's byte stream at which the message ends.
  uint64_t add(xseg::Traffic traffic, std::string_view header, std::string_view key,
               std::string_view value);
  // Writes until all is sent, or the socket is full.
  void flush();

  // Whether the message that ends at this position can have reached the other side whole.
  bool may_have_sent(xseg::Traffic traffic, uint64_t end) const {
    return end <= queues_[wire::index_of(traffic)].framed;
  }
  size_t queued(xseg::Traffic traffic) const {
    return queues_[wire::index_of(traffic)].bytes.size();
  }
  bool is_blocked() const { return !unsent_.empty() || stream_.is_broken(); }
  // The bytes that the socket has taken since the last call.
  size_t take_bytes_sent() { return std::exchange(bytes_sent_, 0); }
  // Frees idle buffers.
  void trim();

 private:
  struct Queue {
    bytes::ByteBuffer bytes;
    uint64_t framed = 0;
  };

  bool send_one_frame(xseg::Traffic traffic);
  void send_data(xseg::Traffic traffic, size_t queued_bytes, std::string_view more);
  void send_frame(wire::FrameType type, xseg::Traffic traffic, std::string_view body,
                  std::string_view more);
  void cork(bool is_on);

  net::Stream& stream_;
  std::array<Queue, wire::kClasses> queues_;
  std::array<xseg::Traffic, 2> round_robin_{xseg::Traffic::kClient, xseg::Traffic::kBulk};
  bytes::ByteBuffer unsent_;  // The bytes of built frames that the socket has not taken.
  uint64_t frames_ = 0;
  size_t bytes_sent_ = 0;
  bool is_corked_ = false;
};

}  // namespace synapsed

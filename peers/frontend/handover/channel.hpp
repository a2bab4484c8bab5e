#pragma once

#include <deque>

#include "peers/frontend/handover/format.hpp"
#include "xseg/packet_socket.hpp"

namespace frontend::handover {

// The most packets that a thread sends, or receives, in one round of its event loop.
constexpr int kPacketsPerRound = 32;

// The name of a port's hand-over socket in the segment's folder.
inline std::string file_of(std::string_view port) { return std::string(port) + ".handover"; }

// Sends and receives hand-over messages, with their descriptors, on one packet socket, which it
// owns. No call blocks.
class Channel {
 public:
  struct Delivery {
    Message message;
    xseg::Fd passed;  // Empty if none was sent, or if this process is out of descriptors.
  };

  explicit Channel(xseg::Fd socket) : socket_(std::move(socket)) {}

  int fd() const { return socket_.get(); }

  // Queues a message. The descriptor `passed` has to stay open until the message is sent.
  void enqueue(const Message& message, int passed = -1) {
    queue_.push_back({encode(message), passed});
  }
  // Sends one packet. The result is kLater if nothing is queued.
  xseg::Transfer send();
  // Queues a small message, and sends the whole queue. False if the socket does not take it at
  // once.
  bool send_now(const Message& message);

  // Receives one packet, and sets `delivery` if that completes a message. After a message that
  // cannot be decoded, the result is kEnded, and `error` says why.
  xseg::Transfer receive(std::optional<Delivery>& delivery);
  std::string_view error() const { return decoder_.error(); }

 private:
  struct Queued {
    std::string bytes;
    int passed;
  };

  xseg::Fd socket_;
  std::deque<Queued> queue_;
  size_t sent_ = 0;  // The bytes of the first queued message that have been sent.
  Decoder decoder_;
  xseg::Fd passed_;  // The descriptor of the message that is being received.
};

}  // namespace frontend::handover

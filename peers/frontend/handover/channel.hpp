#pragma once

#include <deque>

#include "peers/frontend/handover/format.hpp"
#include "xseg/packet_socket.hpp"

namespace frontend::handover {

// What a loop sends, or receives, before it turns to its other work.
constexpr int kPacketsPerTurn = 32;

// The name of a port's socket in the segment's folder.
inline std::string file_of(std::string_view port) { return std::string(port) + ".handover"; }

// Messages and their descriptors over one packet socket. No call blocks, and each moves at most one
// packet.
class Channel {
 public:
  struct Delivery {
    Message message;
    xseg::Fd passed;  // None if there was none, or if this process has no descriptor left.
  };

  explicit Channel(xseg::Fd socket) : socket_(std::move(socket)) {}

  int fd() const { return socket_.get(); }

  // `passed` has to stay open until the message is sent.
  void post(const Message& message, int passed = -1);
  bool has_posts() const { return !posts_.empty(); }
  // There must be a post.
  xseg::Transfer send();
  // For small messages. False if the socket does not take all posts at once.
  bool send_all();

  // Sets `delivery` if the packet ends a message. A fault ends the channel.
  xseg::Transfer receive(std::optional<Delivery>& delivery);
  Decoder::Fault fault() const { return decoder_.fault(); }

  // From now on the other side can send nothing, though what it has sent can still be received.
  void shut() const;

 private:
  struct Post {
    std::string bytes;
    int passed;
  };

  xseg::Fd socket_;
  std::deque<Post> posts_;
  size_t sent_ = 0;  // Of the first post.
  Decoder decoder_;
  xseg::Fd passed_;  // With the message that is coming.
};

}  // namespace frontend::handover

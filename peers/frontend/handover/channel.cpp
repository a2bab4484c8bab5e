#include "peers/frontend/handover/channel.hpp"

#include <sys/socket.h>

namespace frontend::handover {

using xseg::Transfer;

void Channel::post(const Message& message, int passed) {
  posts_.push_back({encode(message), passed});
}

Transfer Channel::send() {
  const Post& post = posts_.front();
  const std::string_view packet = std::string_view(post.bytes).substr(sent_, xseg::kLargestPacket);
  const Transfer transfer = xseg::send_packet(fd(), packet, sent_ == 0 ? post.passed : -1);
  if (transfer != Transfer::kDone) return transfer;
  sent_ += packet.size();
  if (sent_ == post.bytes.size()) {
    posts_.pop_front();
    sent_ = 0;
  }
  return transfer;
}

bool Channel::send_all() {
  while (has_posts()) {
    if (send() != Transfer::kDone) return false;
  }
  return true;
}

Transfer Channel::receive(std::optional<Delivery>& delivery) {
  delivery.reset();
  xseg::Packet packet;
  const Transfer transfer = xseg::receive_packet(fd(), packet);
  if (transfer != Transfer::kDone) return transfer;
  if (packet.passed) passed_ = std::move(packet.passed);
  if (std::optional<Message> message = decoder_.add(packet.bytes)) {
    delivery = Delivery{std::move(*message), std::exchange(passed_, {})};
  }
  return fault() == Decoder::Fault::kNone ? Transfer::kDone : Transfer::kEnded;
}

void Channel::shut() const { ::shutdown(fd(), SHUT_RDWR); }

}  // namespace frontend::handover

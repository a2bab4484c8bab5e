#include "peers/frontend/handover/channel.hpp"

namespace frontend::handover {

using xseg::Transfer;

Transfer Channel::send() {
  if (queue_.empty()) return Transfer::kLater;
  const auto& [bytes, passed] = queue_.front();
  const std::string_view packet = std::string_view(bytes).substr(sent_, xseg::kLargestPacket);
  const Transfer transfer = xseg::send_packet(fd(), packet, sent_ == 0 ? passed : -1);
  if (transfer != Transfer::kDone) return transfer;
  sent_ += packet.size();
  if (sent_ == bytes.size()) {
    queue_.pop_front();
    sent_ = 0;
  }
  return transfer;
}

bool Channel::send_now(const Message& message) {
  enqueue(message);
  while (send() == Transfer::kDone) continue;
  return queue_.empty();
}

Transfer Channel::receive(std::optional<Delivery>& delivery) {
  delivery.reset();
  xseg::Packet packet;
  const Transfer transfer = xseg::receive_packet(fd(), packet);
  if (transfer != Transfer::kDone) return transfer;
  if (packet.passed) passed_ = std::move(packet.passed);
  if (std::optional<Message> message = decoder_.add(packet.bytes))
    delivery = Delivery{std::move(*message), std::exchange(passed_, {})};
  return error().empty() ? Transfer::kDone : Transfer::kEnded;
}

}  // namespace frontend::handover

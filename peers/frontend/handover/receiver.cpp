#include "peers/frontend/handover/receiver.hpp"

#include <sys/epoll.h>
#include <sys/stat.h>

#include "xseg/os/error.hpp"

namespace frontend::handover {

using xseg::Transfer;

Receiver::Receiver(xseg::Loop& loop, SharedState& shared)
    : loop_(loop),
      shared_(shared),
      directory_(loop.binding().segment().directory()),
      file_(file_of(loop.binding().port().name.view())) {
  listen();
}

bool Receiver::receive_some() {
  if (!std::exchange(may_have_more_, false)) return false;
  while (xseg::Fd socket = xseg::accept_packets(listener_.get())) {
    if (loop_.watch(socket.get(), EPOLLIN, *this)) channels_.emplace_back(std::move(socket));
  }
  channels_.remove_if([this](Channel& channel) { return !serve(channel); });
  return may_have_more_;
}

// Restores the socket file if a successor replaced it, and then failed before it took the port. The
// file has to be dead at two ticks in a row, because a socket that is still being set up looks
// dead.
void Receiver::on_tick() {
  may_have_more_ = true;  // epoll does not report again an accept that lacked a descriptor.
  const bool is_abandoned =
      (!inode_ || inode_of_file() != inode_) && !xseg::connect_for_packets(directory_, file_);
  if (!std::exchange(was_abandoned_, is_abandoned) || !is_abandoned) return;
  try {
    listen();
  } catch (const xseg::Error& error) {
    warn(error.what());
  }
}

void Receiver::listen() {
  inode_.reset();
  listener_ = xseg::listen_for_packets(directory_, file_);
  if (!loop_.watch(listener_.get(), EPOLLIN, *this)) xseg::throw_errno("watch " + file_);
  inode_ = inode_of_file();
}

std::optional<ino_t> Receiver::inode_of_file() const {
  struct stat status {};
  if (::lstat(directory_.short_path(file_).c_str(), &status) != 0) return std::nullopt;
  return status.st_ino;
}

// Receives what one channel has sent. False if the channel is to be closed.
bool Receiver::serve(Channel& channel) {
  for (int left = kPacketsPerRound; left != 0; --left) {
    std::optional<Channel::Delivery> delivery;
    const Transfer transfer = channel.receive(delivery);
    if (!channel.error().empty()) warn(channel.error());
    if (transfer != Transfer::kDone) return transfer == Transfer::kLater;
    if (delivery && !handle(channel, std::move(*delivery))) return false;
  }
  return may_have_more_ = true;
}

// Acts on one message. False if the channel is to be closed.
bool Receiver::handle(Channel& channel, Channel::Delivery delivery) {
  using Kind = Message::Kind;
  auto& [kind, changes, snapshot] = delivery.message;
  if (kind == Kind::kStateRequest) {
    shared_.listeners.for_each(
        [&](const auto& each) { channel.enqueue({Kind::kListener}, each.fd.get()); });
    return channel.send_now({Kind::kSettings, shared_.runtime_settings.changes()});
  }
  if (kind == Kind::kSettings) {
    shared_.runtime_settings.merge(changes);
    return channel.send_now({Kind::kAck});
  }
  if (kind != Kind::kConnection) return false;
  if (!delivery.passed) warn("this process is out of descriptors. Raise `ulimit -n`");
  if (!delivery.passed || !channel.send_now({Kind::kAck})) return false;
  // The limit on connections applies only to new ones, so it is not checked here.
  shared_.registry.assign({.socket = std::move(delivery.passed), .snapshot = std::move(snapshot)});
  return true;
}

void Receiver::warn(std::string_view reason) {
  if (std::exchange(has_warned_, true)) return;
  xseg::log(xseg::Level::kWarning,
            "cannot take connections over from another frontend: " + std::string(reason));
}

}  // namespace frontend::handover

#include "peers/frontend/handover/receiver.hpp"

#include <sys/epoll.h>
#include <sys/stat.h>

#include "xseg/os/error.hpp"

namespace frontend::handover {

using xseg::Transfer;

Receiver::Receiver(xseg::Loop& loop, Shared& shared)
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

// A run that failed before it took the port may have left its socket in the place of this one. One
// look is not enough, because a socket that is just being made looks the same.
void Receiver::on_tick() {
  may_have_more_ = true;  // An accept that failed for want of descriptors has no new edge.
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

// This and the next are false if the channel is to end.
bool Receiver::serve(Channel& channel) {
  for (int left = kPacketsPerTurn; left != 0; --left) {
    std::optional<Channel::Delivery> delivery;
    const Transfer transfer = channel.receive(delivery);
    if (channel.fault() == Decoder::Fault::kOtherVersion) warn("it speaks another version");
    if (channel.fault() == Decoder::Fault::kMalformed) warn("its message is malformed");
    if (transfer != Transfer::kDone) return transfer == Transfer::kLater;
    if (delivery && !take(channel, std::move(*delivery))) return false;
  }
  return may_have_more_ = true;
}

bool Receiver::take(Channel& channel, Channel::Delivery delivery) {
  if (std::holds_alternative<Inquiry>(delivery.message)) {
    shared_.listeners.for_each([&](const auto& each) { channel.post(Loan{}, each.fd.get()); });
    channel.post(shared_.adjustments.changes());
    return channel.send_all();
  }
  if (const auto* const changes = std::get_if<Changes>(&delivery.message)) {
    shared_.adjustments.merge(*changes);
    channel.post(Receipt{});
    return channel.send_all();
  }
  auto* const bookmark = std::get_if<Bookmark>(&delivery.message);
  if (bookmark == nullptr) return false;
  if (!delivery.passed) {
    warn("this process is out of descriptors. Raise `ulimit -n`");
    return false;
  }
  channel.post(Receipt{});
  if (!channel.send_all()) return false;
  // Even past the limit on connections, which is for new ones.
  shared_.lobby.admit({.socket = std::move(delivery.passed), .bookmark = std::move(*bookmark)});
  return true;
}

void Receiver::warn(std::string_view reason) {
  if (std::exchange(has_warned_, true)) return;
  xseg::log(xseg::Level::kWarning,
            "cannot take connections over from another frontend: " + std::string(reason));
}

}  // namespace frontend::handover

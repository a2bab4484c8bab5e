#include "peers/frontend/handover/sender.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>

namespace frontend::handover {
namespace {

using xseg::Transfer;

// An offered connection is not served, so the number of offers and their duration are both bounded.
constexpr size_t kMaxOffers = 32;
constexpr int kTimeoutTicks = 2;

}  // namespace

size_t Sender::free_offers() const {
  return is_open_ ? kMaxOffers - std::min(unacknowledged_.size(), kMaxOffers) : 0;
}

void Sender::offer(DetachedConnection detached) {
  assert(channel_ && detached.snapshot);
  queue_changes();  // So that the successor has any setting that this client has changed.
  channel_->enqueue({Message::Kind::kConnection, {}, *detached.snapshot}, detached.socket.get());
  unacknowledged_.push_back(std::move(detached));
  may_have_work_ = true;
}

bool Sender::exchange() {
  if (has_untried_successor()) connect();
  if (!channel_ || !std::exchange(may_have_work_, false)) return false;
  for (int left = kPacketsPerRound; left != 0; --left) {
    const Transfer received = receive_ack();
    const Transfer sent = channel_->send();
    if (received == Transfer::kEnded || sent == Transfer::kEnded) disconnect();
    if (!channel_) return has_untried_successor();
    if (received == Transfer::kLater && sent == Transfer::kLater) return false;
    silent_ticks_ = 0;
  }
  return may_have_work_ = true;
}

void Sender::on_tick() {
  if (!unacknowledged_.empty() && ++silent_ticks_ > kTimeoutTicks) disconnect();
  if (!channel_) connect();
  queue_changes();
  may_have_work_ = true;  // epoll does not report when a send that lacked memory can be retried.
}

void Sender::connect() {
  const xseg::Binding& binding = loop_.binding();
  runs_tried_ = binding.port().runs;
  xseg::Fd socket =
      xseg::connect_for_packets(binding.segment().directory(), file_of(binding.port().name.view()));
  if (!socket || !loop_.watch(socket.get(), EPOLLIN | EPOLLOUT, *this)) return warn();
  channel_.emplace(std::move(socket));
  silent_ticks_ = 0;
  sent_changes_.reset();
  queue_changes();
}

bool Sender::has_untried_successor() const {
  return !channel_ && runs_tried_ != loop_.binding().port().runs;
}

// Queues the runtime settings if they have changed. They are always a channel's first message, and
// the acknowledgement of that message opens the sender.
void Sender::queue_changes() {
  RuntimeSettings::Changes changes = shared_.runtime_settings.changes();
  if (!channel_ || sent_changes_ == changes) return;
  channel_->enqueue({Message::Kind::kSettings, changes});
  sent_changes_ = std::move(changes);
  unacknowledged_.emplace_back();
  may_have_work_ = true;
}

Transfer Sender::receive_ack() {
  std::optional<Channel::Delivery> delivery;
  const Transfer transfer = channel_ ? channel_->receive(delivery) : Transfer::kEnded;
  if (!delivery) return transfer;
  if (delivery->message.kind != Message::Kind::kAck || unacknowledged_.empty())
    return Transfer::kEnded;
  if (unacknowledged_.front().socket) shared_.registry.release();
  unacknowledged_.pop_front();
  is_open_ = true;
  return transfer;
}

void Sender::disconnect() {
  // Invariant 3: the receiver can now send nothing, but what it has sent can still be read.
  if (channel_) ::shutdown(channel_->fd(), SHUT_RDWR);
  while (receive_ack() == Transfer::kDone) continue;
  channel_.reset();
  is_open_ = false;
  if (!unacknowledged_.empty()) warn();
  for (DetachedConnection& detached : std::exchange(unacknowledged_, {})) {
    if (detached.socket) refused_.push_back(std::move(detached));
  }
}

void Sender::warn() {
  if (shared_.registry.count() == 0 || shared_.has_warned_of_refusal.exchange(true)) return;
  xseg::log(xseg::Level::kWarning,
            "the frontend that has the port is not taking connections over. This one goes on "
            "serving them, and keeps offering them.");
}

}  // namespace frontend::handover

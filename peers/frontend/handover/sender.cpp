#include "peers/frontend/handover/sender.hpp"

#include <sys/epoll.h>

namespace frontend::handover {
namespace {

using xseg::Transfer;

// A connection stands still while it is on offer, so few are at a time, and not for long.
constexpr size_t kMostOffers = 32;
constexpr int kTicksOfPatience = 2;

}  // namespace

Sender::Sender(xseg::Loop& loop, Shared& shared) : loop_(loop), shared_(shared) { connect(); }

size_t Sender::room() const {
  return is_open_ ? kMostOffers - std::min(unanswered_.size(), kMostOffers) : 0;
}

void Sender::offer(Arrival arrival) {
  assert(channel_ && arrival.bookmark);
  post_changes();  // So that the client finds what it has set.
  channel_->post(*arrival.bookmark, arrival.socket.get());
  unanswered_.push_back(std::move(arrival));
  may_move_ = true;
}

bool Sender::exchange() {
  if (has_untried_successor()) connect();
  if (!channel_ || !std::exchange(may_move_, false)) return false;
  for (int left = kPacketsPerTurn; left != 0; --left) {
    const Transfer received = take_receipt();
    const Transfer sent = channel_->has_posts() ? channel_->send() : Transfer::kLater;
    if (received == Transfer::kEnded || sent == Transfer::kEnded) hang_up();
    if (!channel_) return has_untried_successor();
    if (received == Transfer::kLater && sent == Transfer::kLater) return false;
    quiet_ticks_ = 0;
  }
  return may_move_ = true;
}

void Sender::on_tick() {
  if (!unanswered_.empty() && ++quiet_ticks_ > kTicksOfPatience) hang_up();
  if (channel_) {
    post_changes();
  } else {
    connect();
  }
  may_move_ = true;  // A send that failed for want of memory has no edge.
}

void Sender::connect() {
  const xseg::Binding& binding = loop_.binding();
  runs_tried_ = binding.port().runs;
  xseg::Fd socket =
      xseg::connect_for_packets(binding.segment().directory(), file_of(binding.port().name.view()));
  if (!socket || !loop_.watch(socket.get(), EPOLLIN | EPOLLOUT, *this)) return warn();
  channel_.emplace(std::move(socket));
  quiet_ticks_ = 0;
  edition_.reset();
  post_changes();
}

bool Sender::has_untried_successor() const {
  return !channel_ && runs_tried_ != loop_.binding().port().runs;
}

// The first on a channel is also its greeting.
void Sender::post_changes() {
  const uint64_t edition = shared_.adjustments.edition();
  if (!channel_ || std::exchange(edition_, edition) == edition) return;
  channel_->post(shared_.adjustments.changes());
  unanswered_.emplace_back();
  may_move_ = true;
}

Transfer Sender::take_receipt() {
  std::optional<Channel::Delivery> delivery;
  const Transfer transfer = channel_ ? channel_->receive(delivery) : Transfer::kEnded;
  if (!delivery) return transfer;
  if (!std::holds_alternative<Receipt>(delivery->message) || unanswered_.empty()) {
    return Transfer::kEnded;
  }
  if (unanswered_.front().socket) shared_.lobby.count_out();
  unanswered_.pop_front();
  is_open_ = true;
  return transfer;
}

void Sender::hang_up() {
  if (channel_) channel_->shut();  // Rule 3.
  while (take_receipt() == Transfer::kDone) continue;
  channel_.reset();
  is_open_ = false;
  if (!unanswered_.empty()) warn();
  for (Arrival& arrival : std::exchange(unanswered_, {})) {
    if (arrival.socket) refused_.push_back(std::move(arrival));
  }
}

void Sender::warn() {
  if (shared_.lobby.connections() == 0 || shared_.has_warned_of_refusal.exchange(true)) return;
  xseg::log(xseg::Level::kWarning,
            "the frontend that has the port is not taking connections over. This one goes on "
            "serving them, and keeps offering them.");
}

}  // namespace frontend::handover

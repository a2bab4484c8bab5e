#include "peers/frontend/watch/hub.hpp"

namespace frontend::watch {

size_t Hub::watchers() const {
  const std::lock_guard lock(mutex_);
  return subscriptions_.size();
}

bool Hub::subscribe(Subscription& subscription, uint64_t last_gid, size_t most) {
  const std::lock_guard lock(mutex_);
  if (subscriptions_.size() >= most) return false;
  for (uint64_t own = last_gid_; own < last_gid && !last_gid_.compare_exchange_weak(own, last_gid);)
    continue;
  subscription.last_gid_before_ = last_gid_;
  subscriptions_.push_back(&subscription);
  update_kinds();
  return true;
}

void Hub::unsubscribe(Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  std::erase(subscriptions_, &subscription);
  update_kinds();
}

Hub::Delivery Hub::publish(const Batch& batch) {
  Delivery delivery;
  const std::lock_guard lock(mutex_);
  for (Subscription* const subscription : subscriptions_) deliver(*subscription, batch, delivery);
  return delivery;
}

Hub::Delivery Hub::send(Subscription& subscription, const Batch& batch, uint64_t lost) {
  Delivery delivery;
  const std::lock_guard lock(mutex_);
  subscription.queue_.skip(lost);
  deliver(subscription, batch, delivery);
  return delivery;
}

std::string Hub::pop(Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  std::string lines = subscription.queue_.pop();
  subscription.has_lines_ = !subscription.queue_.empty();
  return lines;
}

std::string Hub::pop_last(Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  const std::string lines = subscription.queue_.pop();
  subscription.queue_.skip_all();
  return lines + subscription.queue_.pop();
}

void Hub::deliver(Subscription& to, const Batch& batch, Delivery& delivery) {
  std::string_view text = batch.text;
  for (const Batch::Line& line : batch.lines) {
    if ((to.kinds_ & line.kind) != 0 && line.gid > to.last_gid_before_)
      ++(to.queue_.push(text.substr(0, line.size)) ? delivery.sent : delivery.skipped);
    text.remove_prefix(line.size);
  }
  if (!to.queue_.empty() && !to.has_lines_.exchange(true)) wake_(to.thread_);
}

void Hub::update_kinds() {
  uint32_t wanted = 0;
  for (const Subscription* const subscription : subscriptions_) wanted |= subscription->kinds_;
  kinds_ = wanted;
}

}  // namespace frontend::watch

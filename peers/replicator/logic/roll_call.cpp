#include "peers/replicator/logic/roll_call.hpp"

namespace replicator {

bool RollCall::carry_on() {
  const View& view = context_.view;
  if (!view.list || view.list->members.empty()) return false;
  const std::vector<ring::Member>& members = view.list->members;
  if (version_ != view.version) {
    version_ = view.version;
    number_ = context_.next_number();
    missing_ = members.size();
    has_answered_.assign(missing_, false);
    items_.assign(missing_, 0);
    next_call_ = context_.now;
  }
  if (missing_ == 0) return true;
  if (context_.now >= next_call_) {
    next_call_ = context_.now + context_.beat() / 2;
    for (size_t member = 0; member < members.size(); ++member) {
      if (has_answered_[member]) continue;
      context_.send(members[member].contact.address,
                    {.kind = Message::Kind::kCall, .call = number_});
    }
  }
  context_.wake_by(next_call_);
  return false;
}

void RollCall::on_here(const Message& message) {
  if (message.call != number_ || version_ != context_.view.version) return;
  const std::optional<size_t> member = context_.view.list->find(message.stamp.sender);
  if (message.stamp.version != version_ || !member || has_answered_[*member]) return;
  has_answered_[*member] = true;
  items_[*member] = message.items;
  --missing_;
}

void Callers::on_call(const Message& message) {
  std::pair call(message.stamp.address, message.call);
  if (message.stamp.version == context_.view.version && calls_.size() < kMostCalls &&
      std::ranges::find(calls_, call) == calls_.end()) {
    calls_.push_back(std::move(call));
  }
}

void Callers::answer_all(uint64_t items) {
  for (const auto& [address, number] : calls_) {
    context_.send(address, {.kind = Message::Kind::kHere, .call = number, .items = items});
  }
  calls_.clear();
}

}  // namespace replicator

#include "peers/replicator/logic/roll_call.hpp"

#include <utility>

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
    standings_.assign(missing_, {});
    next_call_ = context_.now;
  }
  if (missing_ == 0) return true;
  if (context_.now >= next_call_) {
    next_call_ = context_.now + context_.beat() / 2;
    for (size_t member = 0; member < members.size(); ++member) {
      if (has_answered_[member]) continue;
      context_.send(
          members[member].contact.address,
          {.kind = Message::Kind::kCall, .call = number_, .asks_for_count = asks_for_counts_});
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
  standings_[*member] = message.standing;
  --missing_;
}

void Callers::on_call(const Message& message) {
  const auto is_same = [&](const Call& call) {
    return call.number == message.call && call.address == message.stamp.address;
  };
  if (message.stamp.version == context_.view.version && calls_.size() < kMostCalls &&
      std::ranges::none_of(calls_, is_same)) {
    calls_.push_back({message.stamp.address, message.call,
                      message.asks_for_count ? Count::kWanted : Count::kDone});
  }
}

void Callers::on_counted(std::optional<uint64_t> items) {
  is_counting_ = false;
  if (!items)
    std::erase_if(calls_, [](const Call& call) { return call.count == Count::kUnderWay; });
  for (Call& call : calls_) {
    if (call.count != Count::kUnderWay) continue;
    call.count = Count::kDone;
    call.items = *items;
  }
}

void Callers::answer(Standing standing) {
  const bool may_count = !is_counting_;
  for (Call& call : calls_) {
    if (call.count == Count::kWanted && may_count) {
      call.count = Count::kUnderWay;
      if (!std::exchange(is_counting_, true)) context_.host.count(*context_.view.range);
    } else if (call.count == Count::kDone) {
      standing.items = call.items;
      context_.send(call.address,
                    {.kind = Message::Kind::kHere, .call = call.number, .standing = standing});
    }
  }
  std::erase_if(calls_, [](const Call& call) { return call.count == Count::kDone; });
}

}  // namespace replicator

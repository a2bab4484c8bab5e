#include "peers/replicator/logic/member_poll.hpp"

#include <utility>

namespace replicator {

bool MemberPoll::advance() {
  const View& view = context_.view;
  if (!view.list) return false;
  if (version_ == 0 || (version_ != view.version && kind_ != Kind::kAcrossLists)) {
    version_ = view.version;
    number_ = context_.next_number();
    loads_.clear();
    checked_at_ = {};
    next_send_ = context_.now;
  }
  const bool is_time_to_send = context_.now >= next_send_;
  if (const std::pair state(view.version, loads_.size());
      std::exchange(checked_at_, state) != state || (is_time_to_send && !is_complete_)) {
    is_complete_ = true;
    for (const ring::Member& member : view.list->members) {
      if (!member.is_live() || loads_.contains(member.contact.token)) continue;
      is_complete_ = false;
      if (!is_time_to_send) break;
      context_.send(member.contact.address, {.kind = Message::Kind::kPoll,
                                             .number = number_,
                                             .asks_for_count = kind_ == Kind::kWithCounts});
    }
  }
  if (is_time_to_send) next_send_ = context_.now + context_.heartbeat() / 2;
  if (!is_complete_) context_.wake_by(next_send_);
  return is_complete_;
}

void MemberPoll::on_poll_reply(const Message& message) {
  const Version version = message.sender.version;
  if (message.number == number_ && version_ != 0 &&
      (kind_ == Kind::kAcrossLists ? version >= version_ : version == version_)) {
    loads_.emplace(message.sender.token, message.load);
  }
}

void PollResponder::on_poll(const Message& message) {
  const auto is_same = [&](const Poll& poll) {
    return poll.id == message.number && poll.address == message.sender.address;
  };
  if (message.sender.version <= context_.view.version && polls_.size() < kMaxPolls &&
      std::ranges::none_of(polls_, is_same)) {
    polls_.push_back({message.sender.address, message.number,
                      message.asks_for_count ? Count::kWanted : Count::kDone});
  }
}

void PollResponder::on_counted(std::optional<uint64_t> items) {
  is_counting_ = false;
  if (!items)
    std::erase_if(polls_, [](const Poll& poll) { return poll.count == Count::kUnderWay; });
  for (Poll& poll : polls_) {
    if (poll.count != Count::kUnderWay) continue;
    poll.count = Count::kDone;
    poll.items = *items;
  }
}

void PollResponder::answer(NodeLoad load) {
  const bool may_count = !is_counting_;
  for (Poll& poll : polls_) {
    if (poll.count == Count::kWanted && may_count) {
      poll.count = Count::kUnderWay;
      if (!std::exchange(is_counting_, true)) context_.host.count_items(context_.view.mastered);
    } else if (poll.count == Count::kDone) {
      load.items = poll.items;
      context_.send(poll.address,
                    {.kind = Message::Kind::kPollReply, .number = poll.id, .load = load});
    }
  }
  std::erase_if(polls_, [](const Poll& poll) { return poll.count == Count::kDone; });
}

}  // namespace replicator

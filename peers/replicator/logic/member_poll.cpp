#include "peers/replicator/logic/member_poll.hpp"

#include <utility>

namespace replicator {

bool MemberPoll::advance() {
  const View& view = context_.view;
  if (!view.list || view.list->members.empty()) return false;
  const std::vector<ring::Member>& members = view.list->members;
  if (version_ != view.version) {
    version_ = view.version;
    id_ = context_.next_number();
    missing_ = members.size();
    has_answered_.assign(missing_, false);
    loads_.assign(missing_, {});
    next_send_ = context_.now;
  }
  if (missing_ == 0) return true;
  if (context_.now >= next_send_) {
    next_send_ = context_.now + context_.heartbeat() / 2;
    for (size_t member = 0; member < members.size(); ++member) {
      if (has_answered_[member]) continue;
      context_.send(
          members[member].contact.address,
          {.kind = Message::Kind::kPoll, .poll_id = id_, .asks_for_count = asks_for_counts_});
    }
  }
  context_.wake_by(next_send_);
  return false;
}

void MemberPoll::on_poll_reply(const Message& message) {
  if (message.poll_id != id_ || version_ != context_.view.version) return;
  const std::optional<size_t> member = context_.view.list->find(message.sender.token);
  if (message.sender.version != version_ || !member || has_answered_[*member]) return;
  has_answered_[*member] = true;
  loads_[*member] = message.load;
  --missing_;
}

void PollResponder::on_poll(const Message& message) {
  const auto is_same = [&](const Poll& poll) {
    return poll.id == message.poll_id && poll.address == message.sender.address;
  };
  if (message.sender.version == context_.view.version && polls_.size() < kMaxPolls &&
      std::ranges::none_of(polls_, is_same)) {
    polls_.push_back({message.sender.address, message.poll_id,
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
      if (!std::exchange(is_counting_, true)) context_.host.count_items(*context_.view.range);
    } else if (poll.count == Count::kDone) {
      load.items = poll.items;
      context_.send(poll.address,
                    {.kind = Message::Kind::kPollReply, .poll_id = poll.id, .load = load});
    }
  }
  std::erase_if(polls_, [](const Poll& poll) { return poll.count == Count::kDone; });
}

}  // namespace replicator

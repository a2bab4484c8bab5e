#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Asks every member for its NodeLoad, and retries until all have replied. A new list restarts the
// poll. A member replies only while it can serve, and after it has applied the flushes that the
// poller knew of.
class MemberPoll {
 public:
  explicit MemberPoll(Context& context, bool asks_for_counts = false)
      : context_(context), asks_for_counts_(asks_for_counts) {}

  // Discards the replies so far, so that the next `advance` starts a new poll.
  void reset() { version_ = 0; }
  // Starts or continues the poll. Call it in every round while the result is wanted. Returns true
  // once the current list has members, and all of them have replied.
  bool advance();
  // The replies, indexed by member. Valid once `advance` has returned true.
  std::span<const NodeLoad> loads() const { return loads_; }

  void on_poll_reply(const Message& message);

 private:
  Context& context_;
  bool asks_for_counts_;
  Version version_ = 0;  // Of the list whose members are being polled.
  uint64_t id_ = 0;
  std::vector<bool> has_answered_;
  std::vector<NodeLoad> loads_;
  size_t missing_ = 0;
  Time next_send_{};
};

// Keeps the polls that this member has received until it can reply to them.
class PollResponder {
 public:
  explicit PollResponder(Context& context) : context_(context) {}

  void on_poll(const Message& message);
  void on_counted(std::optional<uint64_t> items);
  // Replies to the polls that are ready, and starts a count of the items if any poll needs one.
  // Call it only while the member can serve.
  void answer(NodeLoad load);
  // Drops the waiting polls, because their senders start again with the new list.
  void on_view() { polls_.clear(); }

 private:
  enum class Count : uint8_t { kWanted, kUnderWay, kDone };
  struct Poll {
    std::string address;
    uint64_t id;
    Count count;
    uint64_t items = 0;
  };

  // Further polls are dropped, and their senders retry.
  static constexpr size_t kMaxPolls = 256;

  Context& context_;
  std::vector<Poll> polls_;
  bool is_counting_ = false;
};

}  // namespace replicator

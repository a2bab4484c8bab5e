#pragma once

#include <unordered_map>

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Asks every live member for its NodeLoad, and retries until all have replied. A member replies
// only while it may serve, once it has the list and the flushes that the poller knew of.
class MemberPoll {
 public:
  enum class Kind : uint8_t {
    kOfOneList,   // A new list restarts the poll.
    kWithCounts,  // The same, and each member counts its items.
    kAcrossLists,
  };

  MemberPoll(Context& context, Kind kind) : context_(context), kind_(kind) {}

  // Discards the replies so far, so that the next `advance` starts a new poll.
  void reset() { version_ = 0; }
  // Starts or continues the poll. Call it in every round while the result is wanted. Returns true
  // once all live members of the current list have replied.
  bool advance();
  // Null if the member has not replied.
  const NodeLoad* load_of(size_t member) const {
    const auto found = loads_.find(context_.view.contact_of(member).token);
    return found != loads_.end() ? &found->second : nullptr;
  }

  void on_poll_reply(const Message& message);

 private:
  Context& context_;
  Kind kind_;
  Version version_ = 0;  // Of the list with which the poll began.
  uint64_t number_ = 0;
  std::unordered_map<Token, NodeLoad> loads_;
  // Whether all had replied, as of that list and that many replies.
  std::pair<Version, size_t> checked_at_{};
  bool is_complete_ = false;
  Time next_send_{};
};

// Keeps the polls that this member has received until it can reply to them.
class PollResponder {
 public:
  explicit PollResponder(Context& context) : context_(context) {}

  void on_poll(const Message& message);
  void on_counted(std::optional<uint64_t> items);
  // Replies to the polls that are ready, and starts a count of the items if any poll needs one.
  // Call it only while the member may serve.
  void answer(NodeLoad load);
  // Drops the waiting polls, whose counts are of the old list. Their senders ask again.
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

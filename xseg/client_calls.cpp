// The client's blocking calls, on top of `submit` and `collect`.

#include <deque>
#include <unordered_set>

#include "xseg/client.hpp"

namespace xseg {
namespace {

// Enough for most values in one trip, and for a few hundred requests in flight.
constexpr size_t kUsualRoom = 2048;

size_t room_for(const Command& command) {
  return returns_value(command.op) && command.op != Op::kRead ? kUsualRoom : 0;
}

Command with_ticket(Command command, uint64_t ticket) {
  if (returns_value(command.op)) command.cas = ticket;
  return command;
}

Client::Reply reply_of(const Result& result) {
  return {result.status, std::string(result.value),
          result.flags,  result.cas,
          result.number, result.expiry,
          result.marks};
}

// A read may have to be asked again with more room, so nothing on its key goes until it is
// answered.
class Batch {
 public:
  Batch(Client& client, std::span<const Command> commands)
      : client_(client), commands_(commands), replies_(commands.size()) {}

  std::vector<Client::Reply> run() {
    const Client::OnReply on_reply = [this](uint32_t index, const Result& result) {
      if (result.status == Status::kNeedsRoom) {
        to_ask_again_.push_back({index, result.number, result.cas});
        return;
      }
      replies_[index] = reply_of(result);
      if (room_for(commands_[index]) != 0) unanswered_reads_.erase(commands_[index].key);
      --unanswered_;
    };
    while (next_ < commands_.size() || unanswered_ != 0) {
      start_what_may();
      client_.collect(on_reply);
    }
    return std::move(replies_);
  }

 private:
  struct SecondTrip {
    uint32_t index;
    size_t room;
    uint64_t ticket;
  };

  void start_what_may() {
    for (; !to_ask_again_.empty(); to_ask_again_.pop_front()) {
      const auto [index, room, ticket] = to_ask_again_.front();
      if (!client_.submit(with_ticket(commands_[index], ticket), index, room)) return;
    }
    for (; next_ < commands_.size() && may_start(commands_[next_]); ++next_, ++unanswered_) {
      const Command& command = commands_[next_];
      if (!client_.submit(with_ticket(command, 0), next_, room_for(command))) return;
      if (room_for(command) != 0) unanswered_reads_.insert(command.key);
    }
  }

  bool may_start(const Command& command) const {
    return unanswered_ == 0 || (has_key(command.op) && has_key(commands_[next_ - 1].op) &&
                                !unanswered_reads_.contains(command.key));
  }

  Client& client_;
  std::span<const Command> commands_;
  std::vector<Client::Reply> replies_;
  uint32_t next_ = 0;
  size_t unanswered_ = 0;
  std::unordered_set<std::string_view> unanswered_reads_;
  std::deque<SecondTrip> to_ask_again_;
};

}  // namespace

Client::Reply Client::call(const Command& command) {
  Reply reply{.status = Status::kNeedsRoom, .number = room_for(command)};
  while (reply.status == Status::kNeedsRoom) {
    if (!submit(with_ticket(command, reply.cas), 0, reply.number))
      return {.status = Status::kNoMemory};
    collect([&reply](uint32_t, const Result& result) { reply = reply_of(result); });
  }
  return reply;
}

std::vector<Client::Reply> Client::call_all(std::span<const Command> commands) {
  return Batch(*this, commands).run();
}

}  // namespace xseg

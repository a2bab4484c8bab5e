// The client's blocking calls, on top of `submit` and `collect`.

#include <deque>
#include <unordered_set>

#include "xseg/client.hpp"
#include "xseg/room_offer.hpp"

namespace xseg {
namespace {

// Enough for most values in one trip, and for a few hundred requests in flight.
constexpr size_t kUsualRoom = 2048;

size_t room_for(const Command& command) {
  return returns_value(command.op) && command.op != Op::kRead ? kUsualRoom : 0;
}

Client::Reply reply_of(const Result& result) {
  return {result.status, std::string(result.value),
          result.flags,  result.cas,
          result.number, result.expiry,
          result.marks};
}

// Runs `call_all`. A read may have to be sent again with more room, so later commands on its key
// wait until it is answered.
class Batch {
 public:
  Batch(Client& client, std::span<const Command> commands)
      : client_(client), commands_(commands), replies_(commands.size()), rooms_(commands.size()) {}

  std::vector<Client::Reply> run() {
    const Client::OnReply on_reply = [this](uint32_t index, Result result) {
      if (rooms_[index].retry_after(result, client_.largest_value()))
        return to_ask_again_.push_back(index);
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
  bool submit(uint32_t index) {
    return client_.submit(commands_[index], index, rooms_[index].bytes, rooms_[index].ticket);
  }

  void start_what_may() {
    for (; !to_ask_again_.empty(); to_ask_again_.pop_front()) {
      if (!submit(to_ask_again_.front())) return;
    }
    for (; next_ < commands_.size() && may_start(commands_[next_]); ++next_, ++unanswered_) {
      const Command& command = commands_[next_];
      rooms_[next_] = {room_for(command)};
      if (!submit(next_)) return;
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
  std::vector<RoomOffer> rooms_;
  uint32_t next_ = 0;
  size_t unanswered_ = 0;
  std::unordered_set<std::string_view> unanswered_reads_;
  std::deque<uint32_t> to_ask_again_;
};

}  // namespace

Client::Reply Client::call(const Command& command) {
  struct {
    Reply reply;
    RoomOffer room;
  } call{{}, {room_for(command)}};
  while (call.reply.status == Status::kPending) {
    if (!submit(command, 0, call.room.bytes, call.room.ticket))
      return {.status = Status::kNoMemory};
    collect([this, &call](uint32_t, Result result) {
      if (!call.room.retry_after(result, largest_value())) call.reply = reply_of(result);
    });
  }
  return std::move(call.reply);
}

std::vector<Client::Reply> Client::call_all(std::span<const Command> commands) {
  return Batch(*this, commands).run();
}

}  // namespace xseg

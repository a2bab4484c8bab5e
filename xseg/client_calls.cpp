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

// A read may have to be sent again with more room, so later commands on its key wait until it is
// answered.
std::vector<Client::Reply> Client::call_all(std::span<const Command> commands) {
  std::vector<Reply> replies(commands.size());
  std::vector<RoomOffer> rooms(commands.size());
  std::unordered_set<std::string_view> unanswered_reads;
  std::deque<uint32_t> retries;
  size_t unanswered = 0;

  const auto start = [&](uint32_t i) {
    return submit(commands[i], i, rooms[i].bytes, rooms[i].ticket);
  };
  const auto on_reply = [&](uint32_t i, Result result) {
    if (rooms[i].retry_after(result, largest_value())) return retries.push_back(i);
    replies[i] = reply_of(result);
    if (room_for(commands[i]) != 0) unanswered_reads.erase(commands[i].key);
    --unanswered;
  };
  for (uint32_t next = 0; next < commands.size() || unanswered != 0; collect(std::ref(on_reply))) {
    while (!retries.empty() && start(retries.front())) retries.pop_front();
    for (; retries.empty() && next < commands.size(); ++next, ++unanswered) {
      const Command& command = commands[next];
      const bool must_go_alone =
          !has_key(command.op) || (next != 0 && !has_key(commands[next - 1].op));
      if (unanswered != 0 && (must_go_alone || unanswered_reads.contains(command.key))) break;
      rooms[next] = {room_for(command)};
      if (!start(next)) break;
      if (room_for(command) != 0) unanswered_reads.insert(command.key);
    }
  }
  return replies;
}

}  // namespace xseg

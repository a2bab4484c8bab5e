#include "peers/proxy/courier.hpp"

#include <fmt/core.h>

#include "peers/common/memcached/client/commands.hpp"
#include "xtypes/xcache/record.hpp"

namespace proxy {
namespace {

constexpr size_t kMostUnclaimed = 4096;

}  // namespace

Xjob<xseg::Result> Courier::run(ServerId server, Task task) {
  using xseg::Op;
  xseg::Command& command = task.command;
  // A server would refuse it too, but would drop the old value, which only a set is to do.
  if (stores_value(command.op) && command.op != Op::kSet) {
    const size_t size = memcached::client::item_size_of(command);
    for (const ServerId holder : task.holders) {
      if (size > roster_[holder].largest_item) co_return xseg::Result{xseg::Status::kTooLarge};
    }
  }
  command.cas = own_cas(server, command.cas);
  command.new_cas = own_cas(server, command.new_cas);
  // The first trip may have changed the expiry that a refresh is judged by.
  if (const auto found = unclaimed_.find(task.hash); found != unclaimed_.end()) {
    if (found->second.lacked_room) command.refresh_before = xseg::kNever;
  }
  Connection& connection = roster_.connection(server);

  // Only a look beforehand tells whether a counter is new.
  std::optional<Exchange> look;
  if (command.has(xseg::kCreate) &&
      (command.op == Op::kIncrement || command.op == Op::kDecrement)) {
    look.emplace(connection, look_at(command.key, memcached::client::Detail::kPresence));
  }
  Exchange exchange(connection, command);
  bool is_new = false;
  if (look) {
    Exchange& before = *look;
    is_new = (co_await before).status == xseg::Status::kNotFound;
  }
  xseg::Result result = co_await exchange;
  if (result.status != xseg::Status::kOk) co_return result;

  result.cas = shown_cas(server, result.cas);
  if (is_new) result.marks |= xseg::kCreated;
  if (command.op <= Op::kTouch && !memcached::client::only_inspects(command)) {
    settle_marks(task, result);
  }
  co_return result;
}

std::string Courier::refusal_of_flags(const Task& task) const {
  const auto [flag, since] = memcached::client::requirement_of(task.command);
  for (const ServerId server : task.holders) {
    if (!takes_writes(roster_[server].standing) || roster_[server].version >= since) continue;
    return fmt::format(
        "SERVER_ERROR the flag {} needs memcached {} or later, and this key's server is too old: "
        "memcached {}",
        flag, since.text(), roster_[server].version.text());
  }
  return {};
}

void Courier::owe(ServerId server, const Task& task) {
  const uint64_t returns = server == RecordHeader::kStrangers ? 0 : roster_.returns(server);
  const uint64_t occasion = returns << 16 | server;
  if (owed_.has(task.hash, occasion)) return;
  owed_.add(task.hash, occasion);
  fleet_.owe(server, task.command.key);
}

void Courier::owe_others(const Task& task) {
  if (fleet_.counts_for_strangers()) owe(RecordHeader::kStrangers, task);
  fleet_.record().for_each_former_holder(task.command.key, task.holders,
                                         [&](ServerId server) { owe(server, task); });
}

// memcached gives the right to refresh an item to the first `mg` that finds it stale, even to one
// that stands for another command, or whose value will have to be asked for again.
void Courier::settle_marks(const Task& task, xseg::Result& result) {
  if (const auto found = unclaimed_.find(task.hash); found != unclaimed_.end()) {
    const auto& [earlier, lacked_room] = found->second;
    if (earlier.cas == result.cas && lacked_room && task.command.has(xseg::kCompete)) {
      result.marks = earlier.marks;
      result.expiry = task.command.op == xseg::Op::kGet ? result.expiry : earlier.expiry;
      result.last_access = earlier.last_access;
    } else if (earlier.has(xseg::kWins) && result.has(xtypes::kWon)) {
      result.marks = static_cast<uint8_t>((result.marks & ~xtypes::kWon) | xseg::kWins);
    }
    unclaimed_.erase(found);
  }
  const bool competes = task.command.has(xseg::kCompete);
  const bool lacks_room = result.value.size() > task.room;
  if (competes ? lacks_room : result.has(xseg::kWins) && !result.has(xseg::kCreated)) {
    if (unclaimed_.size() == kMostUnclaimed) unclaimed_.clear();
    unclaimed_[task.hash] = {result, competes};
    result.marks &= static_cast<uint8_t>(~xseg::kWins);
  }
  if (lacks_room) result = {.status = xseg::Status::kNeedsRoom, .number = result.value.size()};
}

}  // namespace proxy

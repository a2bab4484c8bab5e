#include "peers/proxy/backend_client.hpp"

#include <fmt/core.h>

#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/placeholder.hpp"
#include "xtypes/xcache/record.hpp"

namespace proxy {
namespace {

constexpr size_t kMaxUnclaimed = 4096;

}  // namespace

Xjob<xseg::Result> BackendClient::run(BackendId backend, Task task) {
  using xseg::Op;
  xseg::Command& command = task.command;
  // Refuse an oversized value here. The backend would also drop the old value, which is right only
  // for a set.
  if (stores_value(command.op) && command.op != Op::kSet) {
    const size_t size = memcached::client::item_size_of(command);
    for (const BackendId holder : task.holders) {
      if (size > pool_[holder].largest_item) co_return xseg::Result{xseg::Status::kTooLarge};
    }
  }
  command.cas = backend_cas(backend, command.cas);
  command.new_cas = backend_cas(backend, command.new_cas);
  // This is a retry with more room. The first attempt may have changed the expiry, so the refresh
  // must not be decided again.
  if (const auto found = unclaimed_.find(task.hash); found != unclaimed_.end()) {
    if (found->second.lacked_room) command.refresh_before = xseg::kNever;
  }
  Connection& connection = pool_.connection(backend);

  // memcached does not say whether it created a counter, so check beforehand whether it exists.
  std::optional<BackendCall> look;
  if (command.has(xseg::kCreate) &&
      (command.op == Op::kIncrement || command.op == Op::kDecrement)) {
    look.emplace(connection, look_at(command.key, memcached::client::Detail::kPresence));
  }
  BackendCall call(connection, command);
  bool is_new = false;
  if (look) {
    BackendCall& before = *look;
    is_new = (co_await before).status == xseg::Status::kNotFound;
  }
  xseg::Result result = co_await call;
  if (result.status != xseg::Status::kOk) co_return result;
  if (command.op <= Op::kTouch && placeholder::is_one(result.flags, result.number))
    co_return xseg::Result{xseg::Status::kNotFound};

  result.cas = client_cas(backend, result.cas);
  if (is_new) result.marks |= xseg::kCreated;
  if (command.op <= Op::kTouch && !memcached::client::only_inspects(command)) {
    adjust_marks(task, result);
  }
  co_return result;
}

std::string BackendClient::unsupported_flag_error(const Task& task) const {
  const auto [flag, since] = memcached::client::requirement_of(task.command);
  for (const BackendId backend : task.holders) {
    if (!takes_writes(pool_[backend].health) || pool_[backend].version >= since) continue;
    return fmt::format(
        "SERVER_ERROR the flag {} needs memcached {} or later, and this key's server is too old: "
        "memcached {}",
        flag, since.text(), pool_[backend].version.text());
  }
  return {};
}

// Makes sure that the right to refresh a stale item reaches a client. memcached grants it to the
// first `mg` that finds the item stale, even if that `mg` stands for another command, or has to be
// repeated with more room. The grant is then saved for the next request on the key.
void BackendClient::adjust_marks(const Task& task, xseg::Result& result) {
  if (const auto found = unclaimed_.find(task.hash); found != unclaimed_.end()) {
    const auto& [earlier, lacked_room] = found->second;
    // This is the read for a copy, which comes between the two tries.
    if (lacked_room && task.room == SIZE_MAX) return;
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
    if (unclaimed_.size() == kMaxUnclaimed) unclaimed_.clear();
    unclaimed_[task.hash] = {result, competes};
    result.marks &= static_cast<uint8_t>(~xseg::kWins);
  }
  if (lacks_room) result = {.status = xseg::Status::kNeedsRoom, .number = result.value.size()};
}

}  // namespace proxy

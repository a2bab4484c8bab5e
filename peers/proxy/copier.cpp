#include "peers/proxy/copier.hpp"

#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/placeholder.hpp"
#include "xtypes/xcache/record.hpp"

namespace proxy {
namespace {

using memcached::client::Detail;
using xseg::Command;
using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr size_t kKeysChecked = size_t{1} << 16;
// A copy can give up after this many. The second conflict is with a change that came after the
// leader's write. So the third is with a proxy that took its token later still, and has read the
// leader since.
constexpr int kMostConflicts = 3;

}  // namespace

Copier::Copier(ConnectionPool& pool, BackendClient& client, Invalidator& invalidator,
               xseg::Loop& loop)
    : pool_(pool),
      client_(client),
      invalidator_(invalidator),
      loop_(loop),
      checked_(kKeysChecked) {}

Xjob<Token> Copier::take_token(const Task& task, BackendId replica, bool replaces) {
  const std::string_view key = task.command.key;
  Connection& connection = pool_.connection(replica);
  BackendCall put(connection, placeholder::store(replaces ? Op::kSet : Op::kAdd, key, loop_.now()));
  std::optional<BackendCall> look;
  if (!replaces) look.emplace(connection, look_at(key, Detail::kPresence));
  Result result = co_await put;
  const bool is_own = result.status == Status::kOk;
  if (look) {
    BackendCall& second = *look;
    const Result found = co_await second;
    if (!is_own || is_lost(found.status)) result = found;
  }
  const bool is_definite = result.status == Status::kOk || is_lost(result.status);
  co_return Token{replica, is_definite ? result.status : Status::kNotFound, result.cas, is_own};
}

Xjob<Result> Copier::read_item(const Task& task, BackendId backend) {
  return client_.run(backend, {look_at(task.command.key, Detail::kAll), task.hash, SIZE_MAX, {}});
}

// The copy keeps the CAS, which a client may have chosen.
Command Copier::copy_of(std::string_view key, const Result& item) {
  if (item.status != Status::kOk || !memcached::client::can_be_copied(item))
    return {.op = Op::kDelete, .key = key};
  return {.op = Op::kSet,
          .key = key,
          .value = item.value,
          .flags = item.flags,
          .expiry = item.expiry,
          .options = (item.has(xtypes::kBinaryKey) ? xseg::kMarkBinaryKey : 0U) |
                     (item.cas != 0 ? xseg::kNewCas : 0U),
          .new_cas = item.cas};
}

Xjob<Status> Copier::copy(const Task& task, Leader leader, Token token, Command command,
                          std::string& error) {
  // The value of a client's own set is not outdated, whoever leads now.
  bool is_from_leader =
      task.command.op != Op::kSet || command.value.data() != task.command.value.data();
  std::string value;
  for (int conflicts = 0;;) {
    // A backend that shows no CAS cannot keep two proxies' copies in order.
    if (token.status != Status::kOk || (token.cas == 0 && !pool_.snapshot().is_alone))
      command = {.op = Op::kDelete, .key = command.key};
    if (command.op == Op::kSet) {
      if (is_from_leader && !co_await still_leads(task, leader)) co_return Status::kOutcomeUnknown;
      if (token.cas != 0) command.op = Op::kCompareAndSwap;
      command.cas = token.cas;
    }
    const Status status = co_await store(token.backend, command, error);
    if (status != Status::kExists) co_return status;
    if (++conflicts == kMostConflicts) co_return Status::kOk;

    loop_.counters().add(Counter("copy_conflicts"));
    token = co_await take_token(task, token.backend, false);
    if (is_lost(token.status)) co_return Status::kUnavailable;
    Result item = co_await read_item(task, leader.id);
    if (is_lost(item.status)) co_return Status::kOutcomeUnknown;
    item.value = value.assign(item.value);
    command = copy_of(command.key, item);
    is_from_leader = true;
  }
}

// If it does, what it returned a moment ago was no older than any acknowledged write.
Xjob<bool> Copier::still_leads(const Task& task, Leader leader) {
  co_await pool_.lease();
  const Snapshot& snapshot = pool_.snapshot();
  co_return (!snapshot.is_stuck || pool_.has_lease()) &&
      invalidator_.leader_of(snapshot.holders(task.command.key)) == leader;
}

// Returns kExists for a conflict.
Xjob<Status> Copier::store(BackendId replica, Command command, std::string& error) {
  command.new_cas = client_.backend_cas(replica, command.new_cas);
  if (pool_[replica].version < memcached::client::requirement_of(command).since)
    command.options &= ~xseg::kNewCas;  // An older backend gives the copy a CAS of its own.
  BackendCall call(pool_.connection(replica), command);
  const Result result = co_await call;
  const bool is_delete = command.op == Op::kDelete;
  if (result.status == Status::kOk || (result.status == Status::kNotFound && is_delete)) {
    loop_.counters().add(Counter("copies"));
    co_return Status::kOk;
  }
  if (is_lost(result.status) || is_delete) co_return Status::kUnavailable;
  if (result.status == Status::kNotFound || result.status == Status::kExists)
    co_return Status::kExists;
  if (error.empty()) error = result.value;
  co_return result.status;
}

bool Copier::needs_refill(const Holders& holders, uint64_t hash) const {
  const Snapshot& snapshot = pool_.snapshot();
  const auto is_due = [&](BackendId id) {
    return snapshot.is_refilling(id, loop_.now()) && snapshot.leader(holders) != id;
  };
  return std::ranges::any_of(holders, is_due) && !checked_.has(hash, snapshot.version);
}

bool Copier::should_repair(uint64_t hash) {
  const uint64_t generation = uint64_t{loop_.now()} << 32;
  if (checked_.has(hash, generation)) return false;
  checked_.add(hash, generation);
  return true;
}

Xjob<> Copier::refill(const Task& task) {
  const Snapshot& snapshot = pool_.snapshot();
  checked_.add(task.hash, snapshot.version);
  const std::optional<Leader> leader = invalidator_.leader_of(task.holders);
  if (!leader || !snapshot[leader->id].can_read()) co_return;
  const Command look = look_at(task.command.key, Detail::kPresence);
  std::deque<std::pair<BackendId, BackendCall>> looks;
  for (const BackendId id : task.holders) {
    if (id == leader->id || snapshot.is_refilling(id, loop_.now()) ||
        (snapshot[id].is_in_own_zone && snapshot[id].can_read())) {
      looks.emplace_back(std::piecewise_construct, std::tuple(id),
                         std::forward_as_tuple(pool_.connection(id), look));
    }
  }
  bool has_source = false;
  Holders lacking;
  for (auto& each : looks) {
    const Result found = co_await each.second;
    if (each.first == leader->id) {
      has_source = found.status == Status::kOk;
    } else if (found.status == Status::kNotFound) {
      lacking.add(each.first);
    }
  }
  for (const BackendId id : lacking) {
    if (has_source) co_await refill_replica(task, *leader, id);
  }
}

// A replica that refuses the value just keeps lacking it.
Xjob<> Copier::refill_replica(const Task& task, Leader leader, BackendId replica) {
  const Token token = co_await take_token(task, replica, false);
  if (!token.is_own_placeholder) co_return;
  Result item = co_await read_item(task, leader.id);
  const std::string value(item.value);
  item.value = value;
  std::string ignored;
  const Command command = copy_of(task.command.key, item);
  if (co_await copy(task, leader, token, command, ignored) == Status::kOk && command.op == Op::kSet)
    loop_.counters().add(Counter("refills"));
}

}  // namespace proxy

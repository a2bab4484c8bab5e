#include "peers/proxy/replication.hpp"

#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/placeholder.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

using memcached::client::Detail;
using xseg::Command;
using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr size_t kMostAttempts = 2 * kMaxReplicas;

bool may_store_stale(const Command& command) {
  return command.op == Op::kCompareAndSwap && command.has(xseg::kInvalidate);
}

bool compares_cas(const Command& command) {
  return (command.op == Op::kCompareAndSwap || command.has(xseg::kIfCas)) && command.cas != 0;
}

// Whether the command can leave only what a replica must not have: no item, a stale one, or the
// empty one of `mg N`. Each of those would look like a real value on another backend.
bool only_removes(const Command& command) {
  return command.op == Op::kGet || (command.op == Op::kDelete && !command.has(xseg::kEmptyValue));
}

bool may_run_twice(const Command& command) {
  return command.op <= Op::kTouch || (command.op == Op::kDelete && !command.has(xseg::kIfCas));
}

// Whether the item that a successful command leaves is the one in the command.
bool replaces_item(const Command& command) {
  return stores_value(command.op) && !joins_value(command.op) && !may_store_stale(command);
}

bool leaves_no_item(const Command& command, Status status) {
  return only_removes(command) || status == Status::kNotFound ||
         (status == Status::kNotStored && command.op != Op::kAdd);
}

Command as_set(const Command& command) {
  return {.op = Op::kSet,
          .key = command.key,
          .value = command.value,
          .flags = command.flags,
          .expiry = command.expiry,
          .options = command.options & (xseg::kMarkBinaryKey | xseg::kNewCas),
          .new_cas = command.new_cas};
}

void record_intent(WriteIntent& intent, BackendId leader, std::string_view key) {
  xtypes::commit(intent.leader, leader);
  xtypes::commit(intent.key_size, static_cast<uint8_t>(key.copy(intent.key.data(), key.size())));
}

}  // namespace

Replication::Replication(BackendSet& backends, ConnectionPool& pool, BackendClient& client,
                         Invalidator& invalidator, Copier& copier, xseg::Loop& loop,
                         unsigned thread)
    : backends_(backends),
      pool_(pool),
      client_(client),
      invalidator_(invalidator),
      copier_(copier),
      loop_(loop),
      freed_(loop.scheduler()) {
  const size_t share = kWritesUnderWay / loop.binding().record().profile.threads;
  for (WriteIntent& intent : backends.intents().subspan(thread * share, share))
    free_intents_.push_back(&intent);
}

WriteIntent& Replication::take_intent() {
  WriteIntent& intent = *free_intents_.back();
  free_intents_.pop_back();
  return intent;
}

void Replication::release_intent(WriteIntent& intent) {
  xtypes::commit(intent.key_size, 0);
  free_intents_.push_back(&intent);
  freed_.signal();
}

Xjob<Result> Replication::write(Task& task, std::string& value) {
  co_await free_intent();
  WriteIntent& intent = take_intent();
  const Result result = co_await write_with_retries(task, value, intent);
  release_intent(intent);
  co_return result;
}

Xjob<Result> Replication::write_with_retries(Task& task, std::string& value, WriteIntent& intent) {
  std::optional<Tokens> earlier;  // Of an attempt that may have run on a leader that was lost.
  for (size_t attempts = 0; attempts < kMostAttempts; ++attempts) {
    Verdict verdict{};
    co_await client_.decide(task, verdict);
    const std::optional<Leader> leader = invalidator_.leader_of(task.holders);
    if (verdict == Verdict::kFail || !leader) break;
    if (attempts != 0) loop_.counters().add(Counter("failovers"));
    record_intent(intent, leader->id, task.command.key);

    const uint64_t version = pool_.snapshot().version;
    Attempt attempt{task, *leader, value};
    Result result;
    {
      const ConnectionPool::WriteGuard guard(pool_);
      result.status = co_await prepare(attempt, earlier);
      if (result.status == Status::kOutcomeUnknown) break;
      if (result.status == Status::kOk) result = co_await run_and_copy(attempt);
    }
    if (result.status == Status::kUnavailable) continue;
    if (result.status == Status::kOutcomeUnknown) {
      earlier = attempt.tokens;
      if (co_await eject_leader(task, *leader)) continue;
      break;
    }
    const bool is_everywhere = attempt.progress.done.size() == task.holders.size();
    if (!attempt.has_changed || (is_everywhere && invalidator_.is_finished(version)))
      co_return result;
    Xjob<bool> finishing = invalidator_.finish(task, std::move(attempt.progress));
    const bool is_done = co_await finishing;
    co_return is_done ? result : Result{.status = Status::kOutcomeUnknown};
  }
  co_return Result{.status = earlier ? Status::kOutcomeUnknown : Status::kUnavailable};
}

// Returns true once no proxy reads what a lost leader may have done. If no other holder is up, the
// leader keeps the key.
Xjob<bool> Replication::eject_leader(const Task& task, Leader leader) {
  const Snapshot& snapshot = pool_.snapshot();
  const auto is_other = [&](BackendId id) { return id != leader.id && snapshot[id].can_read(); };
  if (!snapshot.can_eject || std::ranges::none_of(task.holders, is_other)) co_return false;
  invalidator_.invalidate_later(leader.id, task);
  backends_.ask_for_ejection(leader.id, leader.epoch);
  const auto is_ejected = [&snapshot, leader] {
    return snapshot[leader.id].epoch != leader.epoch &&
           snapshot[leader.id].phase != Phase::kLeaving;
  };
  co_await pool_.until([&snapshot, &is_ejected, leader] {
    return is_ejected() || !snapshot.can_eject || snapshot.is_stuck ||
           snapshot[leader.id].is_overdue;
  });
  co_return is_ejected();
}

// Takes the tokens, and looks at the leader's item where the command depends on it. Returns kOk if
// the command can run, kUnavailable to begin again, kOutcomeUnknown if it must not be repeated, or
// else its result.
Xjob<Status> Replication::prepare(Attempt& attempt, const std::optional<Tokens>& earlier) {
  const Command& command = attempt.task.command;
  if (command.op == Op::kDelete && only_removes(command) && !command.has(xseg::kIfCas))
    co_return Status::kOk;
  std::optional<Xjob<Result>> looking;
  if (command.op != Op::kSet || earlier) {
    looking.emplace(client_.run(
        attempt.leader.id, {look_at(command.key, Detail::kPresence), attempt.task.hash, 0, {}}));
  }
  if (command.op != Op::kGet) co_await take_tokens(attempt);
  Result look;
  if (looking) {
    Xjob<Result> job = std::move(*looking);
    look = co_await job;
  }
  if (is_lost(look.status) || std::ranges::any_of(attempt.tokens, is_lost, &Token::status))
    co_return Status::kUnavailable;

  const uint64_t found_cas = look.cas;
  if (placeholder::may_be_one(look)) co_await remove_placeholder(attempt, look);
  // Another proxy may have built on the earlier attempt, and copied the result to this backend.
  const bool is_set_of_absent = command.op == Op::kSet && look.status == Status::kNotFound;
  if (earlier && !may_run_twice(command) && !is_set_of_absent) {
    const auto token = std::ranges::find(*earlier, attempt.leader.id, &Token::backend);
    if (token == earlier->end() || client_.client_cas(token->backend, token->cas) != found_cas)
      co_return Status::kOutcomeUnknown;
  }
  if (!compares_cas(command) || look.status != Status::kOk || command.cas == look.cas)
    co_return Status::kOk;
  const uint64_t given = command.cas;
  co_await translate_replica_cas(attempt);
  co_return may_store_stale(command) && command.cas == given ? translate_stale_cas(attempt, look)
                                                             : Status::kOk;
}

// A set has no use for a replica's old value. If its proxy dies, that value is then gone too.
Xjob<> Replication::take_tokens(Attempt& attempt) {
  const Task& task = attempt.task;
  std::array<std::optional<Xjob<Token>>, kMaxReplicas> jobs;
  size_t count = 0;
  for (const BackendId id : task.holders) {
    if (id != attempt.leader.id && takes_writes(pool_[id].health))
      jobs.at(count++).emplace(copier_.take_token(task, id, task.command.op == Op::kSet));
  }
  for (std::optional<Xjob<Token>>& each : jobs) {
    if (!each) break;
    Xjob<Token> job = std::move(*each);
    attempt.tokens.push_back(co_await job);
  }
}

// A leader that was a replica a moment ago may have a placeholder, which the command must not find.
Xjob<> Replication::remove_placeholder(const Attempt& attempt, Result& look) {
  const Task& task = attempt.task;
  const Task closer{look_at(task.command.key, Detail::kAllButValue), task.hash, 0, {}};
  if ((co_await client_.run(attempt.leader.id, closer)).status != Status::kNotFound) co_return;
  const Command removal{
      .op = Op::kDelete, .key = task.command.key, .cas = look.cas, .options = xseg::kIfCas};
  const Task removing{removal, task.hash, 0, {}};
  co_await client_.run(attempt.leader.id, removing);
  look = {.status = Status::kNotFound};
}

// A client may have read the item from a replica, with the replica's CAS. That stands for the
// leader's CAS, unless a write is on its way from the leader to the replica.
Xjob<> Replication::translate_replica_cas(Attempt& attempt) {
  Command& command = attempt.task.command;
  const auto token = std::ranges::find(attempt.tokens, command.cas, [this](const Token& each) {
    return client_.client_cas(each.backend, each.cas);
  });
  if (token == attempt.tokens.end()) co_return;
  const Result copy = co_await copier_.read_item(attempt.task, token->backend);
  const std::string value(copy.value);
  const Result item = co_await copier_.read_item(attempt.task, attempt.leader.id);
  if (copy.status == Status::kOk && item.status == Status::kOk && copy.cas == command.cas &&
      item.value == value && item.flags == copy.flags && !item.has(xtypes::kStale)) {
    command.cas = item.cas;
  }
}

// A `cas` with the flag I compares CAS values by age. Shifting does not preserve their order, so
// this compares them as clients see them, and gives the command a CAS for which the backend decides
// the same. Any status but kOk is the command's result.
Status Replication::translate_stale_cas(Attempt& attempt, const Result& look) const {
  Command& command = attempt.task.command;
  const uint64_t oldest = client_.client_cas(attempt.leader.id, 1);
  attempt.has_changed = command.cas < look.cas && look.cas != oldest;
  command.cas = oldest;
  return attempt.has_changed ? Status::kOk : Status::kExists;
}

// The status is kUnavailable if the command was not sent, and kOutcomeUnknown if the leader was
// lost.
Xjob<Result> Replication::run_and_copy(Attempt& attempt) {
  const Task& task = attempt.task;
  const Command& command = task.command;
  Xjob<Result> running = client_.run(attempt.leader.id, task);
  std::optional<Xjob<Result>> reading;
  if (!replaces_item(command) && !only_removes(command))
    reading.emplace(copier_.read_item(task, attempt.leader.id));
  Result result = co_await running;
  result.value = attempt.value.assign(result.value);
  attempt.progress.done.push_back(attempt.leader.id);

  // A write that changed nothing still has to replace its own placeholders.
  attempt.has_changed = has_changed(command, result);
  if (!attempt.has_changed && !is_lost(result.status))
    std::erase_if(attempt.tokens, [](const Token& each) { return !each.is_own_placeholder; });
  attempt.progress.is_delete = attempt.has_changed && leaves_no_item(command, result.status);
  const bool is_over =
      is_lost(result.status) || attempt.progress.is_delete || attempt.tokens.empty();
  const bool is_in_command = replaces_item(command) && result.status == Status::kOk;
  if (!is_over && !is_in_command && !reading)
    reading.emplace(copier_.read_item(task, attempt.leader.id));
  Result item;
  std::string value;
  if (reading) {
    Xjob<Result> job = std::move(*reading);
    item = co_await job;
    if (!is_over) item.value = value.assign(item.value);
  }
  if (is_over) co_return result;
  if (is_lost(item.status))
    co_return attempt.has_changed ? Result{Status::kOutcomeUnknown} : result;

  // A touch leaves the CAS as it is, and a copy has to change it to void other tokens.
  if (command.op <= Op::kTouch) item.cas = 0;
  std::string error;
  const Status copied = co_await copy_to_replicas(
      attempt, is_in_command ? as_set(command) : Copier::copy_of(command.key, item), error);
  if (copied == Status::kOk || !attempt.has_changed) co_return result;
  attempt.progress = {};  // After a replica's refusal, the key is deleted everywhere.
  co_return Result{.status = copied, .value = attempt.value.assign(error)};
}

// Returns kOk, or the first failure. A replica that is lost is left to the Invalidator.
Xjob<Status> Replication::copy_to_replicas(Attempt& attempt, Command command, std::string& error) {
  std::array<std::optional<Xjob<Status>>, kMaxReplicas> copies;
  for (size_t i = 0; i < attempt.tokens.size(); ++i) {
    copies.at(i).emplace(
        copier_.copy(attempt.task, attempt.leader, attempt.tokens[i], command, error));
  }
  Status outcome = Status::kOk;
  for (size_t i = 0; std::optional<Xjob<Status>> & each : copies) {
    if (!each) break;
    Xjob<Status> job = std::move(*each);
    const Status status = co_await job;
    if (status == Status::kOk) attempt.progress.done.push_back(attempt.tokens[i].backend);
    if (outcome == Status::kOk && status != Status::kUnavailable) outcome = status;
    ++i;
  }
  co_return outcome;
}

}  // namespace proxy

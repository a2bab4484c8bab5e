#include "peers/proxy/replication.hpp"

#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/counters.hpp"
#include "xtypes/commit.hpp"
#include "xtypes/xcache/record.hpp"

namespace proxy {
namespace {

using memcached::client::Detail;
using xseg::Command;
using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr size_t kKeysChecked = size_t{1} << 16;

Holders without(const Holders& holders, BackendId one) {
  Holders rest;
  for (const BackendId backend : holders) {
    if (backend != one) rest.add(backend);
  }
  return rest;
}

Command delete_of(std::string_view key) { return {.op = Op::kDelete, .key = key}; }

bool may_store_stale(const Command& command) {
  return command.op == Op::kCompareAndSwap && command.has(xseg::kInvalidate);
}

// Whether the item that a successful command leaves depends on the item that it found.
bool depends_on_item(const Command& command) {
  return joins_value(command.op) || command.op == Op::kIncrement || command.op == Op::kDecrement ||
         may_store_stale(command);
}

Command with_cas(Command command, uint64_t cas) {
  if (cas != 0) command.options |= xseg::kNewCas;
  command.new_cas = cas;
  return command;
}

bool changed_nothing(const Command& command, Status status) {
  return status == Status::kExists || status == Status::kNotNumeric ||
         (status == Status::kNotStored && command.op == Op::kAdd);
}

// The command that brings a replica to the state of the leader, which gave this result. Returns
// nothing if that state has to be read from the leader.
std::optional<Command> replica_command_for(const Command& command, const Result& result) {
  const bool is_gone = result.status == Status::kNotFound ||
                       (result.status == Status::kNotStored && command.op == Op::kReplace);
  // A placeholder for a refresh would look like a real value on another backend.
  if (is_gone || (returns_value(command.op) && result.has(xseg::kCreated))) {
    return delete_of(command.key);
  }
  const bool has_run = result.status == Status::kOk || result.status == Status::kNeedsRoom;
  if (!has_run || depends_on_item(command)) return std::nullopt;
  Command again{.op = stores_value(command.op) ? Op::kSet : command.op,
                .key = command.key,
                .value = command.value,
                .flags = command.flags,
                .expiry = command.expiry,
                .options = command.options & xseg::kMarkBinaryKey};
  if (command.op == Op::kDelete)
    again.options = command.options & (xseg::kInvalidate | xseg::kSetExpiry | xseg::kEmptyValue);
  if (command.op == Op::kGetAndTouch) again.op = Op::kTouch;
  return command.op == Op::kGetAndTouch ? again : with_cas(again, command.new_cas);
}

// The command that stores `state` on another backend, or deletes the key if it cannot be copied. It
// preserves the CAS, which a client may have chosen.
Command copy_of(std::string_view key, const Result& state, Op op) {
  if (state.status != Status::kOk || !memcached::client::can_be_copied(state))
    return delete_of(key);
  return with_cas({.op = op,
                   .key = key,
                   .value = state.value,
                   .flags = state.flags,
                   .expiry = state.expiry,
                   .options = state.has(xtypes::kBinaryKey) ? xseg::kMarkBinaryKey : 0U},
                  state.cas);
}

void record_intent(WriteIntent& intent, BackendId leader, std::string_view key) {
  xtypes::commit(intent.leader, leader);
  xtypes::commit(intent.key_size, static_cast<uint8_t>(key.copy(intent.key.data(), key.size())));
}

}  // namespace

Replication::Replication(BackendSet& backends, ConnectionPool& pool, BackendClient& client,
                         xseg::Loop& loop, unsigned thread)
    : backends_(backends),
      pool_(pool),
      client_(client),
      loop_(loop),
      freed_(loop.scheduler()),
      checked_(kKeysChecked) {
  const size_t share = kWritesUnderWay / loop.binding().record().profile.threads;
  for (WriteIntent& intent :
       std::span(backends.record().header().intents).subspan(thread * share, share))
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

Xjob<Result> Replication::write(const Task& task, std::string& value) {
  co_await free_intent();
  WriteIntent& intent = take_intent();
  Result result{.status = Status::kUnavailable};
  for (size_t attempt = 0; attempt < task.holders.size(); ++attempt) {
    co_await pool_.ready(task.holders);
    if (task.command.op != Op::kSet && needs_refill(task.holders, task.hash)) {
      co_await fill_until_done(task, intent);
    }
    const std::optional<BackendId> leader = pool_.leader(task.holders);
    if (!leader) break;
    if (attempt != 0) loop_.counters().add(Counter("failovers"));
    record_intent(intent, *leader, task.command.key);
    result = co_await write_through(task, *leader, value);
    if (!is_lost(result.status)) break;
    if (result.status == Status::kUnavailable) continue;
    if (!pool_.leader(task.holders)) {
      co_await erase(task, without(task.holders, *leader));
      break;
    }
    client_.invalidate_later(*leader, task);
    result.status = Status::kUnavailable;
  }
  release_intent(intent);
  co_return result;
}

Xjob<> Replication::refill(const Task& task) {
  co_await free_intent();
  WriteIntent& intent = take_intent();
  co_await pool_.ready(task.holders);
  co_await fill_until_done(task, intent);
  release_intent(intent);
}

// Repeats `fill`, because another holder may come back meanwhile, and would answer with a miss.
Xjob<> Replication::fill_until_done(const Task& task, WriteIntent& intent) {
  while (needs_refill(task.holders, task.hash)) {
    co_await fill(task, intent);
    co_await pool_.ready(task.holders);
  }
}

// Runs a write on the leader, and copies its effect to the other holders.
Xjob<Result> Replication::write_through(const Task& task, BackendId leader, std::string& value) {
  const Command& command = task.command;
  Task to_run = task;
  if (may_store_stale(command) && command.cas != 0) {
    const Status status = co_await translate_stale_cas(to_run, leader);
    if (status != Status::kOk) co_return Result{.status = status};
  }
  const uint64_t flushes = pool_.snapshot().flushes;
  Xjob<Result> running = client_.run(leader, to_run);
  std::optional<Xjob<Result>> reading;
  if (depends_on_item(command)) reading.emplace(read_state(task, leader));
  Result result = co_await running;
  result.value = value.assign(result.value);

  const bool is_over = is_lost(result.status) || changed_nothing(command, result.status);
  std::optional<Command> replica_command = replica_command_for(command, result);
  if (command.op == Op::kGet && !result.has(xseg::kCreated)) co_return result;
  if (!is_over && !replica_command && !reading) reading.emplace(read_state(task, leader));
  Result state;
  if (reading) {
    Xjob<Result> read = std::move(*reading);
    state = co_await read;
  }
  if (is_over) co_return result;
  if (!replica_command && is_lost(state.status))
    co_return Result{.status = Status::kOutcomeUnknown};
  if (!replica_command) replica_command = copy_of(command.key, state, Op::kSet);

  std::string error;
  const Status copied =
      co_await copy_to_all(task, *replica_command, without(task.holders, leader), error);
  // Delete all copies if a replica refused, or if a flush may have run between the leader's write
  // and a replica's.
  if (copied != Status::kOk || backends_.flushes() != flushes) co_await erase(task, task.holders);
  if (copied != Status::kOk) result = {.status = copied, .value = value.assign(error)};
  co_return result;
}

// Prepares a `cas` with the flag I, which compares CAS values by age. Shifting does not preserve
// their order, so this compares them as clients see them, and gives the command a CAS for which the
// backend decides the same. Any status but kOk is the command's result.
Xjob<Status> Replication::translate_stale_cas(Task& task, BackendId leader) {
  Xjob<Result> looking =
      client_.run(leader, {look_at(task.command.key, Detail::kPresence), task.hash, 0, {}});
  const Result item = co_await looking;
  if (is_lost(item.status) || pool_.leader(task.holders) != leader) co_return Status::kUnavailable;
  if (item.status != Status::kOk || task.command.cas == item.cas) co_return Status::kOk;
  const uint64_t oldest = client_.client_cas(leader, 1);
  if (task.command.cas > item.cas || item.cas == oldest) co_return Status::kExists;
  task.command.cas = oldest;
  co_return Status::kOk;
}

Xjob<Result> Replication::read_state(const Task& task, BackendId backend) {
  return client_.run(backend, {look_at(task.command.key, Detail::kAll), task.hash, SIZE_MAX, {}});
}

// Copies the key to the refilling holders that lack it. A holder that is up has the latest value or
// none, so any of them can be the source.
Xjob<> Replication::fill(const Task& task, WriteIntent& intent) {
  const uint64_t version = pool_.snapshot().version;
  const uint64_t flushes = pool_.snapshot().flushes;
  std::deque<std::pair<BackendId, BackendCall>> looks;
  for (const BackendId backend : task.holders) {
    if (pool_[backend].health != Health::kUp) continue;
    looks.emplace_back(std::piecewise_construct, std::tuple(backend),
                       std::forward_as_tuple(pool_.connection(backend),
                                             look_at(task.command.key, Detail::kPresence)));
  }
  std::optional<BackendId> source;
  Holders lacking;
  for (auto& look : looks) {
    const Status status = (co_await look.second).status;
    if (status == Status::kOk && !source) source = look.first;
    if (status == Status::kNotFound && is_refilled(look.first)) lacking.add(look.first);
  }
  checked_.add(task.hash, version);
  if (!source || lacking.size() == 0 || pool_[*source].health != Health::kUp) co_return;

  record_intent(intent, *source, task.command.key);
  const Command addition = copy_of(task.command.key, co_await read_state(task, *source), Op::kAdd);
  if (addition.op != Op::kAdd) co_return;
  loop_.counters().add(Counter("refills"));
  std::string ignored;  // A backend that refuses the value just keeps lacking it.
  co_await copy_to_all(task, addition, lacking, ignored);
  if (backends_.flushes() != flushes) co_await erase(task, lacking);
}

Xjob<Status> Replication::copy_to_all(const Task& task, Command command, Holders backends,
                                      std::string& value) {
  std::array<std::optional<Xjob<Status>>, kMaxReplicas> copies;
  for (size_t i = 0; i < backends.size(); ++i) {
    copies[i].emplace(copy(task, command, backends.begin()[i], value));
  }
  Status outcome = Status::kOk;
  for (std::optional<Xjob<Status>>& each : copies) {
    if (!each) break;
    Xjob<Status> job = std::move(*each);
    const Status status = co_await job;
    if (outcome == Status::kOk) outcome = status;
  }
  co_return outcome;
}

// Runs a command on one replica, or records an invalidation if the replica is lost. Each copy is a
// job of its own, so that this happens at once. See ConnectionPool's invariant 2.
Xjob<Status> Replication::copy(const Task& task, Command command, BackendId backend,
                               std::string& value) {
  command.new_cas = client_.backend_cas(backend, command.new_cas);
  if (pool_[backend].version < memcached::client::requirement_of(command).since) {
    command.options &= ~xseg::kNewCas;  // An older backend gives the copy a CAS of its own.
  }
  BackendCall call(pool_.connection(backend), command);
  const Result result = co_await call;
  const bool is_done = result.status == Status::kOk || result.status == Status::kNotFound ||
                       (result.status == Status::kNotStored && command.op == Op::kAdd);
  if (is_done) {
    loop_.counters().add(Counter("copies"));
    co_return Status::kOk;
  }
  if (!is_lost(result.status) && command.op != Op::kDelete) {
    if (value.empty()) value = result.value;
    co_return result.status;
  }
  if (!is_lost(result.status)) pool_.eject(backend, "it refused a delete");
  client_.invalidate_later(backend, task);
  co_return Status::kOk;
}

Xjob<> Replication::erase(const Task& task, Holders backends) {
  std::string ignored;
  co_await copy_to_all(task, delete_of(task.command.key), backends, ignored);
}

}  // namespace proxy

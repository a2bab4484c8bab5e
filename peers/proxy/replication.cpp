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

Holders without(const Holders& holders, ServerId one) {
  Holders rest;
  for (const ServerId server : holders) {
    if (server != one) rest.add(server);
  }
  return rest;
}

Command erasure_of(std::string_view key) { return {.op = Op::kDelete, .key = key}; }

bool may_store_stale(const Command& command) {
  return command.op == Op::kCompareAndSwap && command.has(xseg::kInvalidate);
}

// Whether what a command leaves, if it succeeds, depends on what it found.
bool builds_on_item(const Command& command) {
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

// What makes a replica like the leader that gave this result. Nothing if the two do not tell.
std::optional<Command> repetition_of(const Command& command, const Result& result) {
  const bool is_gone = result.status == Status::kNotFound ||
                       (result.status == Status::kNotStored && command.op == Op::kReplace);
  // An item that only marks a refresh would pass for a value on another server.
  if (is_gone || (returns_value(command.op) && result.has(xseg::kCreated))) {
    return erasure_of(command.key);
  }
  const bool has_run = result.status == Status::kOk || result.status == Status::kNeedsRoom;
  if (!has_run || builds_on_item(command)) return std::nullopt;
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

// It keeps the CAS, which a client may have chosen.
Command copy_of(std::string_view key, const Result& state, Op op) {
  if (state.status != Status::kOk || !memcached::client::can_be_copied(state))
    return erasure_of(key);
  return with_cas({.op = op,
                   .key = key,
                   .value = state.value,
                   .flags = state.flags,
                   .expiry = state.expiry,
                   .options = state.has(xtypes::kBinaryKey) ? xseg::kMarkBinaryKey : 0U},
                  state.cas);
}

}  // namespace

Replication::Note::Note(Replication& owner) : owner_(owner), note_(*owner.free_notes_.back()) {
  owner.free_notes_.pop_back();
}

void Replication::Note::show(ServerId leader, std::string_view key) const {
  xtypes::commit(note_.leader, leader);
  xtypes::commit(note_.key_size, static_cast<uint8_t>(key.copy(note_.key.data(), key.size())));
}

void Replication::Note::end() const {
  xtypes::commit(note_.key_size, 0);
  owner_.free_notes_.push_back(&note_);
  owner_.freed_.signal();
}

Replication::Replication(Fleet& fleet, Roster& roster, Courier& courier, xseg::Loop& loop,
                         std::span<WriteNote> notes)
    : fleet_(fleet),
      roster_(roster),
      courier_(courier),
      loop_(loop),
      freed_(loop.scheduler()),
      checked_(kKeysChecked) {
  for (WriteNote& note : notes) free_notes_.push_back(&note);
}

Xjob<Result> Replication::write(const Task& task, std::string& value) {
  co_await has_free_note();
  const Note note(*this);
  Result result{.status = Status::kUnavailable};
  for (size_t attempt = 0; attempt < task.holders.size(); ++attempt) {
    co_await roster_.ready(task.holders);
    if (task.command.op != Op::kSet && needs_refill(task.holders, task.hash)) {
      co_await fill_until_done(task, note);
    }
    const std::optional<ServerId> leader = roster_.leader(task.holders);
    if (!leader) break;
    if (attempt != 0) loop_.counters().add(Counter("failovers"));
    note.show(*leader, task.command.key);
    result = co_await lead(task, *leader, value);
    if (!is_lost(result.status)) break;
    if (result.status == Status::kUnavailable) continue;
    if (!roster_.leader(task.holders)) {
      co_await erase(task, without(task.holders, *leader));
      break;
    }
    courier_.owe(*leader, task);
    result.status = Status::kUnavailable;
  }
  note.end();
  co_return result;
}

Xjob<> Replication::refill(const Task& task) {
  co_await has_free_note();
  const Note note(*this);
  co_await roster_.ready(task.holders);
  co_await fill_until_done(task, note);
  note.end();
}

// Another holder may come back meanwhile, and would answer with a miss.
Xjob<> Replication::fill_until_done(const Task& task, const Note& note) {
  while (needs_refill(task.holders, task.hash)) {
    co_await fill(task, note);
    co_await roster_.ready(task.holders);
  }
}

Xjob<Result> Replication::lead(const Task& task, ServerId leader, std::string& value) {
  const Command& command = task.command;
  Task to_run = task;
  if (may_store_stale(command) && command.cas != 0) {
    const Status status = co_await translate_stale_cas(to_run, leader);
    if (status != Status::kOk) co_return Result{.status = status};
  }
  const uint64_t flushes = roster_.known().flushes;
  Xjob<Result> running = courier_.run(leader, to_run);
  std::optional<Xjob<Result>> reading;
  if (builds_on_item(command)) reading.emplace(read_state(task, leader));
  Result result = co_await running;
  result.value = value.assign(result.value);

  const bool is_over = is_lost(result.status) || changed_nothing(command, result.status);
  std::optional<Command> repetition = repetition_of(command, result);
  if (command.op == Op::kGet && !result.has(xseg::kCreated)) co_return result;
  if (!is_over && !repetition && !reading) reading.emplace(read_state(task, leader));
  Result state;
  if (reading) {
    Xjob<Result> read = std::move(*reading);
    state = co_await read;
  }
  if (is_over) co_return result;
  if (!repetition && is_lost(state.status)) co_return Result{.status = Status::kOutcomeUnknown};
  if (!repetition) repetition = copy_of(command.key, state, Op::kSet);

  std::string error;
  const Result copied = co_await spread(task, *repetition, without(task.holders, leader), error);
  // A flush may have come between the leader and a replica.
  if (copied.status != Status::kOk || fleet_.flushes() != flushes) {
    co_await erase(task, task.holders);
  }
  if (copied.status != Status::kOk)
    result = {.status = copied.status, .value = value.assign(error)};
  co_return result;
}

// Shifting does not keep the order of CAS values, so the server cannot tell whether the command's
// is the older. This compares them as clients see them, and gives the command one that the server
// judges alike. Any status but kOk is the command's result.
Xjob<Status> Replication::translate_stale_cas(Task& task, ServerId leader) {
  Xjob<Result> looking =
      courier_.run(leader, {look_at(task.command.key, Detail::kPresence), task.hash, 0, {}});
  const Result item = co_await looking;
  if (is_lost(item.status) || roster_.leader(task.holders) != leader)
    co_return Status::kUnavailable;
  if (item.status != Status::kOk || task.command.cas == item.cas) co_return Status::kOk;
  const uint64_t oldest = courier_.shown_cas(leader, 1);
  if (task.command.cas > item.cas || item.cas == oldest) co_return Status::kExists;
  task.command.cas = oldest;
  co_return Status::kOk;
}

Xjob<Result> Replication::read_state(const Task& task, ServerId server) {
  return courier_.run(server, {look_at(task.command.key, Detail::kAll), task.hash, SIZE_MAX, {}});
}

// A holder that is up has the last value or none, so any of them can be the source.
Xjob<> Replication::fill(const Task& task, const Note& note) {
  const uint64_t version = roster_.known().version;
  const uint64_t flushes = roster_.known().flushes;
  std::deque<std::pair<ServerId, Exchange>> looks;
  for (const ServerId server : task.holders) {
    if (roster_[server].standing != Standing::kUp) continue;
    looks.emplace_back(std::piecewise_construct, std::tuple(server),
                       std::forward_as_tuple(roster_.connection(server),
                                             look_at(task.command.key, Detail::kPresence)));
  }
  std::optional<ServerId> source;
  Holders lacking;
  for (auto& look : looks) {
    const Status status = (co_await look.second).status;
    if (status == Status::kOk && !source) source = look.first;
    if (status == Status::kNotFound && is_refilled(look.first)) lacking.add(look.first);
  }
  checked_.add(task.hash, version);
  if (!source || lacking.size() == 0 || roster_[*source].standing != Standing::kUp) co_return;

  note.show(*source, task.command.key);
  const Command addition = copy_of(task.command.key, co_await read_state(task, *source), Op::kAdd);
  if (addition.op != Op::kAdd) co_return;
  loop_.counters().add(Counter("refills"));
  std::string ignored;  // A server that refuses the value only goes on lacking it.
  co_await spread(task, addition, lacking, ignored);
  if (fleet_.flushes() != flushes) co_await erase(task, lacking);
}

Xjob<Result> Replication::spread(const Task& task, Command command, Holders servers,
                                 std::string& value) {
  std::array<std::optional<Xjob<Status>>, kMostReplicas> copies;
  for (size_t i = 0; i < servers.size(); ++i) {
    copies[i].emplace(copy(task, command, servers.begin()[i], value));
  }
  Result outcome{.status = Status::kOk};
  for (std::optional<Xjob<Status>>& each : copies) {
    if (!each) break;
    Xjob<Status> job = std::move(*each);
    const Status status = co_await job;
    if (outcome.status == Status::kOk) outcome.status = status;
  }
  co_return outcome;
}

// Each is a job of its own, so that a loss is on record at once. See Roster's invariant 2.
Xjob<Status> Replication::copy(const Task& task, Command command, ServerId server,
                               std::string& value) {
  command.new_cas = courier_.own_cas(server, command.new_cas);
  if (roster_[server].version < memcached::client::requirement_of(command).since) {
    command.options &= ~xseg::kNewCas;  // The copy does as well with a CAS of its own.
  }
  Exchange exchange(roster_.connection(server), command);
  const Result result = co_await exchange;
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
  if (!is_lost(result.status)) roster_.take_out(server, "it refused a delete");
  courier_.owe(server, task);
  co_return Status::kOk;
}

Xjob<> Replication::erase(const Task& task, Holders servers) {
  std::string ignored;
  co_await spread(task, erasure_of(task.command.key), servers, ignored);
}

}  // namespace proxy

#include "peers/proxy/dispatcher.hpp"

#include "peers/common/items/effect.hpp"
#include "peers/common/items/outage.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/placeholder.hpp"

namespace proxy {
namespace {

using xseg::Command;
using xseg::Request;
using xseg::Result;
using xseg::Status;

constexpr int kMostFlushes = 8;

bool is_plain_get(const Request& request) {
  return request.is_plain_get() && memcached::client::is_plain_key(request.key());
}

// Only the leader hands out the right to refresh an item. A replica has no stale items.
bool may_read_in_zone(const Command& command) {
  return command.refresh_before == xseg::kNever && !command.has(xseg::kClaim) &&
         !command.has(xseg::kStrong);
}

}  // namespace

Dispatcher::Dispatcher(BackendSet& backends, xseg::Loop& loop, unsigned thread)
    : backends_(backends),
      loop_(loop),
      pool_(backends, loop, thread, *this),
      replication_(backends, pool_, client_, invalidator_, copier_, loop, thread) {}

void Dispatcher::serve(Request request) {
  const uint64_t hash = raw(request.hash());
  if (request.key() == memcached::client::kProxyStateKey) {
    if (!request.writes()) return respond(std::move(request), {Status::kNotFound});
    return respond(std::move(request),
                   {Status::kServerError, "CLIENT_ERROR the proxies keep their state in this key"});
  }
  if (has_lease_ && is_plain_get(request) && !turns_.is_busy(hash)) {
    const Holders holders = snapshot_.holders(request.key());
    if (is_steady()) return pool_.connection(holders.front()).get(std::move(request));
    if (snapshot_.may_read(holders, true) == Verdict::kGo && !copier_.needs_refill(holders, hash))
      return pool_.connection(snapshot_.readers(holders, true).front()).get(std::move(request));
  }
  loop_.spawn(serve_in_order(std::move(request)));
}

// A flush is repeated if a backend was lost during it, since another proxy may still have copied an
// item from there. And if the list has changed, since this proxy may not have known a backend.
Xjob<> Dispatcher::flush(Request request) {
  const uint64_t refusals = backends_.refusals();
  for (int round = 0; round < kMostFlushes; ++round) {
    co_await pool_.lease();
    co_await pool_.stable();
    const std::vector<BackendId> before = backends_in_use();
    const uint64_t flush = backends_.flush_at(request.command().expiry, loop_.now());
    if (flush == 0) co_return respond(std::move(request), {Status::kOk});
    co_await pool_.until(
        [this, flush] { return snapshot_.flushes >= flush && !snapshot_.is_flushing; });
    if (backends_.refusals() != refusals) {
      co_return respond(std::move(request),
                        {Status::kServerError, "CLIENT_ERROR flush_all not allowed"});
    }
    const bool is_done = co_await invalidator_.finish_flush();
    if (!is_done) break;
    if (backends_in_use() == before) co_return respond(std::move(request), {Status::kOk});
  }
  respond(std::move(request), {Status::kOutcomeUnknown});
}

std::vector<BackendId> Dispatcher::backends_in_use() const {
  std::vector<BackendId> ids = snapshot_.listed;
  std::erase_if(ids, [this](BackendId id) { return snapshot_[id].phase == Phase::kOut; });
  return ids;
}

Xjob<> Dispatcher::serve_in_order(Request request) {
  Task task{request.command(), raw(request.hash()), request.room().size(), {}};
  const Command& command = task.command;
  if (stores_value(command.op) && placeholder::is_one(command.flags, command.value.size())) {
    co_return respond(std::move(request),
                      {Status::kServerError, "CLIENT_ERROR the proxies reserve these flags"});
  }
  Turn turn(std::in_place, turns_, task.hash);
  co_await turn->comes();
  Verdict verdict{};
  co_await client_.decide(task, verdict);
  if (verdict == Verdict::kGo && !command.writes() &&
      copier_.needs_refill(task.holders, task.hash)) {
    co_await copier_.refill(task);
    co_await client_.decide(task, verdict);
  }
  if (verdict == Verdict::kGo && command.op == xseg::Op::kGetAndTouch &&
      command.expiry != xseg::kNever && command.expiry <= loop_.now() &&
      !command.has(xseg::kNoValue)) {
    // This command expires its item, so it could not be retried with more room. Check the size
    // first.
    const size_t size = co_await size_of(task);
    if (size > task.room)
      co_return respond(std::move(request), {.status = Status::kNeedsRoom, .number = size});
    co_await client_.decide(task, verdict);
  }

  Result result{.status = Status::kUnavailable};
  std::string value;
  if (verdict == Verdict::kGo) {
    if (const std::string refusal = client_.unsupported_flag_error(task); !refusal.empty())
      co_return respond(std::move(request), {Status::kServerError, refusal});
    if (is_plain_get(request)) {
      const BackendId reader = snapshot_.readers(task.holders, true).front();
      co_return pool_.connection(reader).get(std::move(request));
    }
    loop_.endpoint().note_sent(request);
    if (!command.writes()) {
      result = co_await read(task, turn);
    } else if (task.holders.size() == 1) {
      result = co_await write_single(task, turn, value);
    } else {
      result = co_await replication_.write(task, value);
    }
  }
  if (result.status == Status::kUnavailable) result = unserved(command);
  if (result.status == Status::kUnavailable && backends_.settings().when_down == WhenDown::kMiss) {
    result.status = co_await write_as_if_absent(task);
    result.number = items::kOutageNumber;
  }
  respond(std::move(request), result);
}

Xjob<Result> Dispatcher::read(const Task& task, Turn& turn) {
  const Command& command = task.command;
  for (BackendId reader = snapshot_.readers(task.holders, may_read_in_zone(command)).front();;) {
    Xjob<Result> running = client_.run(reader, task);
    turn.reset();
    const Result result = co_await running;
    if (result.status == Status::kOk) note_hit(command.key, task.hash, reader);
    const std::optional<BackendId> next = reader_after(command, reader, result.status);
    if (!next) co_return is_lost(result.status) ? Result{Status::kUnavailable} : result;
    reader = *next;
  }
}

// Returns the size of the leader's value, or zero if it is not found.
Xjob<size_t> Dispatcher::size_of(const Task& task) {
  const Command look = look_at(task.command.key, memcached::client::Detail::kAllButValue);
  Xjob<Result> looking =
      client_.run(snapshot_.readers(task.holders, false).front(), {look, task.hash, 0, {}});
  co_return (co_await looking).number;
}

// The result's value is stored in `value` if the job has to wait again.
Xjob<Result> Dispatcher::write_single(const Task& task, Turn& turn, std::string& value) {
  const uint64_t version = snapshot_.version;
  const Leader leader{task.holders.front(), snapshot_[task.holders.front()].epoch};
  Result result;
  {
    const ConnectionPool::WriteGuard guard(pool_);
    Xjob<Result> running = client_.run(leader.id, task);
    turn.reset();
    result = co_await running;
  }
  if (is_lost(result.status) || !has_changed(task.command, result) ||
      invalidator_.is_finished(version)) {
    co_return result;
  }
  result.value = value.assign(result.value);
  Progress progress{leader};
  progress.done.push_back(leader.id);
  Xjob<bool> finishing = invalidator_.finish(task, std::move(progress));
  const bool is_done = co_await finishing;
  co_return is_done ? result : Result{Status::kOutcomeUnknown};
}

// With `--when-down miss`, a write is answered as if its key were absent, so the key has to be
// absent when its backends return. One that refuses connections has lost its items.
Xjob<Status> Dispatcher::write_as_if_absent(const Task& task) {
  const Holders holders = snapshot_.holders(task.command.key);
  const auto is_dead = [this](BackendId id) { return snapshot_[id].is_dead; };
  const bool are_dead = std::ranges::all_of(holders, is_dead);
  for (const BackendId id : holders) invalidator_.invalidate_later(id, task);
  Xjob<bool> erasing = invalidator_.finish(task, {});
  const bool is_erased = co_await erasing;
  if (!is_erased && !are_dead && task.command.op == xseg::Op::kDelete)
    co_return Status::kUnavailable;
  if (returns_value(task.command.op)) co_return Status::kNotFound;
  const Status status = items::effect_of(task.command, nullptr, SIZE_MAX).status;
  co_return status == Status::kOk ? Status::kNotStored : status;
}

// A get that has to be repeated goes to the next backend at once, and so stays ahead of any later
// write.
void Dispatcher::on_get_reply(Request request, BackendId backend, const Result& reply) {
  Result result = reply;
  if (placeholder::is_one(result.flags, result.number)) result = {.status = Status::kNotFound};
  if (!is_steady() || is_lost(result.status)) {
    if (result.status == Status::kOk) note_hit(request.key(), raw(request.hash()), backend);
    const Command command{.key = request.key()};
    if (const std::optional<BackendId> next = reader_after(command, backend, result.status))
      return pool_.connection(*next).get(std::move(request));
    if (is_lost(result.status)) result = unserved(command);
  }
  result.cas = client_.client_cas(backend, result.cas);
  result.marks = xseg::kKeepNoCopy;  // `gets` does not report the expiry.
  respond(std::move(request), result);
}

// The backend to repeat a read on, after this outcome on another.
std::optional<BackendId> Dispatcher::reader_after(const Command& command, BackendId backend,
                                                  Status status) {
  if (!is_lost(status) && (status != Status::kNotFound || is_steady())) return std::nullopt;
  const Holders holders = snapshot_.holders(command.key);
  if (!is_lost(status))
    return snapshot_.next_reader(holders, backend, may_read_in_zone(command), loop_.now());
  for (const BackendId id : snapshot_.readers(holders, may_read_in_zone(command))) {
    if (id == backend) continue;
    loop_.counters().add(Counter("failovers"));
    return id;
  }
  return std::nullopt;
}

// A hit in another zone may mean that the replica in this one has evicted the key.
void Dispatcher::note_hit(std::string_view key, uint64_t hash, BackendId backend) {
  if (backends_.settings().zone.empty() || snapshot_[backend].is_in_own_zone) return;
  loop_.counters().add(Counter("cross_zone_reads"));
  const Holders readers = snapshot_.readers(snapshot_.holders(key), true);
  if (!readers.empty() && snapshot_[readers.front()].is_in_own_zone && copier_.should_repair(hash))
    loop_.spawn(repair(std::string(key), hash));
}

Xjob<> Dispatcher::repair(std::string key, uint64_t hash) {
  const Task task{{.key = key}, hash, 0, snapshot_.holders(key)};
  co_await copier_.refill(task);
}

// The result of a command that no backend can serve.
Result Dispatcher::unserved(const Command& command) {
  loop_.counters().add(Counter("unserved"));
  const WhenDown rule = backends_.settings().when_down;
  const bool misses =
      rule == WhenDown::kMiss || (rule == WhenDown::kReadsMiss && !command.has(xseg::kStrong));
  if (command.writes() || !misses) return {.status = Status::kUnavailable};
  return items::kOutageMiss;
}

void Dispatcher::respond(Request request, Result result) {
  if (result.status == Status::kServerError)
    result.value = result.value.substr(0, request.room().size());
  if (backends_.scheduled_flush() != xseg::kNever) result.marks |= xseg::kKeepNoCopy;
  loop_.endpoint().respond(std::move(request), result);
}

}  // namespace proxy

#include "peers/proxy/dispatcher.hpp"

#include "peers/common/items/effect.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/proxy/counters.hpp"

namespace proxy {
namespace {

using xseg::Request;

bool is_plain_get(const Request& request) {
  return request.op() == xseg::Op::kGet && request.command().options == 0 &&
         memcached::client::is_plain_key(request.key());
}

}  // namespace

Dispatcher::Dispatcher(BackendSet& backends, xseg::Loop& loop, unsigned thread)
    : backends_(backends),
      loop_(loop),
      pool_(backends, loop, thread, *this),
      client_(backends, pool_, loop.binding().record().profile.threads),
      replication_(backends, pool_, client_, loop, thread),
      turns_(loop.scheduler()) {}

void Dispatcher::serve(Request request) {
  const Holders holders = backends_.record().holders(request.key());
  const uint64_t hash = raw(request.hash());
  if (is_plain_get(request) && !turns_.is_busy(hash) && pool_.is_ready(holders) &&
      !replication_.needs_refill(holders, hash)) {
    if (const std::optional<BackendId> leader = pool_.leader(holders)) {
      return pool_.connection(*leader).get(std::move(request));
    }
  }
  loop_.spawn(serve_in_order(std::move(request), holders));
}

Xjob<> Dispatcher::flush(Request request) {
  const BackendSet::Snapshot& snapshot = pool_.snapshot();
  co_await pool_.stable();
  const uint64_t refusals = backends_.refusals();
  const uint64_t flush = backends_.flush_at(request.command().expiry, loop_.now());
  co_await pool_.until(
      [&] { return flush == 0 || (snapshot.flushes >= flush && !snapshot.is_flushing); });
  if (backends_.refusals() == refusals) co_return respond(std::move(request), {xseg::Status::kOk});
  respond(std::move(request), {xseg::Status::kServerError, "CLIENT_ERROR flush_all not allowed"});
}

Xjob<> Dispatcher::serve_in_order(Request request, Holders holders) {
  const Task task{request.command(), raw(request.hash()), request.room().size(), holders};
  const bool writes = task.command.writes();
  std::optional<xtypes::Xworkq::Turn> turn(std::in_place, turns_, task.hash);
  co_await turn->comes();
  if (writes) client_.invalidate_former_holders(task);

  xseg::Result result{.status = xseg::Status::kUnavailable};
  std::string value;
  co_await pool_.ready(holders);
  if (const std::string refusal = client_.unsupported_flag_error(task); !refusal.empty()) {
    co_return respond(std::move(request), {xseg::Status::kServerError, refusal});
  }
  if (task.command.op == xseg::Op::kGetAndTouch && task.command.expiry != xseg::kNever &&
      task.command.expiry <= loop_.now() && !task.command.has(xseg::kNoValue)) {
    // This command expires its item, so it could not be retried with more room. Check the size
    // first.
    const size_t size = co_await size_of(task);
    if (size > task.room) {
      co_return respond(std::move(request), {.status = xseg::Status::kNeedsRoom, .number = size});
    }
  }
  if (writes && holders.size() > 1) {
    loop_.endpoint().note_sent(request);
    result = co_await replication_.write(task, value);
  } else {
    if (replication_.needs_refill(holders, task.hash)) co_await replication_.refill(task);
    std::optional<BackendId> backend = pool_.leader(holders);
    if (backend && is_plain_get(request))
      co_return pool_.connection(*backend).get(std::move(request));
    while (backend) {
      loop_.endpoint().note_sent(request);
      Xjob<xseg::Result> running = client_.run(*backend, task);
      turn.reset();
      result = co_await running;
      if (!is_lost(result.status) || writes) break;
      result.status = xseg::Status::kUnavailable;
      backend = pool_.leader(holders, backend);
      if (backend) loop_.counters().add(Counter("failovers"));
    }
  }
  if (result.status == xseg::Status::kUnavailable) result.status = without_backend(task);
  respond(std::move(request), result);
}

// Returns the size of the key's value, or zero if it is not found. The pool `is_ready` for the task
// afterwards.
Xjob<size_t> Dispatcher::size_of(const Task& task) {
  if (replication_.needs_refill(task.holders, task.hash)) co_await replication_.refill(task);
  const xseg::Command look = look_at(task.command.key, memcached::client::Detail::kAllButValue);
  size_t size = 0;
  if (const std::optional<BackendId> leader = pool_.leader(task.holders)) {
    Xjob<xseg::Result> looking = client_.run(*leader, {look, task.hash, 0, {}});
    size = (co_await looking).number;
  }
  co_await pool_.ready(task.holders);
  co_return size;
}

// A get whose connection failed goes to the next backend at once, and so stays ahead of any later
// write.
void Dispatcher::on_get_reply(Request request, BackendId backend, const xseg::Result& result) {
  if (!is_lost(result.status)) {
    xseg::Result shown = result;
    shown.cas = client_.client_cas(backend, result.cas);
    shown.marks = xseg::kKeepNoCopy;  // `gets` does not report the expiry.
    return respond(std::move(request), shown);
  }
  const Holders holders = backends_.record().holders(request.key());
  if (const std::optional<BackendId> next = pool_.leader(holders, backend)) {
    loop_.counters().add(Counter("failovers"));
    return pool_.connection(*next).get(std::move(request));
  }
  const xseg::Status status = without_backend({request.command(), 0, 0, holders});
  respond(std::move(request), {.status = status});
}

// The status for a request that no backend can serve. With `--when-down miss`, a write is answered
// as if its key were absent, so the key is also invalidated on all its holders.
xseg::Status Dispatcher::without_backend(const Task& task) {
  using xseg::Status;
  loop_.counters().add(Counter("unserved"));
  if (!backends_.settings().misses_when_down) return Status::kUnavailable;
  if (!task.command.writes()) return Status::kNotFound;
  const auto is_out = [this](BackendId id) { return !takes_writes(pool_[id].health); };
  if (!std::ranges::all_of(task.holders, is_out)) return Status::kUnavailable;
  for (const BackendId backend : task.holders) client_.invalidate_later(backend, task);
  if (returns_value(task.command.op)) return Status::kNotFound;
  const Status status = items::effect_of(task.command, nullptr, SIZE_MAX).status;
  return status == Status::kOk ? Status::kNotStored : status;
}

void Dispatcher::respond(Request request, xseg::Result result) {
  if (result.status == xseg::Status::kServerError) {
    result.value = result.value.substr(0, request.room().size());
  }
  if (backends_.has_scheduled_flush()) result.marks |= xseg::kKeepNoCopy;
  loop_.endpoint().respond(std::move(request), result);
}

}  // namespace proxy

#include "peers/proxy/relay.hpp"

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

std::span<WriteNote> notes_of(const Fleet& fleet, unsigned thread, unsigned threads) {
  const size_t share = kWritesUnderWay / threads;
  return std::span(fleet.record().header().notes).subspan(thread * share, share);
}

}  // namespace

Relay::Relay(Fleet& fleet, xseg::Loop& loop, unsigned thread)
    : fleet_(fleet),
      loop_(loop),
      roster_(fleet, loop, thread, *this),
      courier_(fleet, roster_, loop.binding().record().profile.threads),
      replication_(fleet, roster_, courier_, loop,
                   notes_of(fleet, thread, loop.binding().record().profile.threads)),
      turns_(loop.scheduler()) {}

void Relay::serve(Request request) {
  const Holders holders = fleet_.record().holders(request.key());
  const uint64_t hash = raw(request.hash());
  if (is_plain_get(request) && !turns_.is_busy(hash) && roster_.is_ready(holders) &&
      !replication_.needs_refill(holders, hash)) {
    if (const std::optional<ServerId> leader = roster_.leader(holders)) {
      return roster_.connection(*leader).get(std::move(request));
    }
  }
  loop_.spawn(take_turn(std::move(request), holders));
}

Xjob<> Relay::flush(Request request) {
  const Fleet::Snapshot& known = roster_.known();
  co_await roster_.until([this] { return roster_.is_settled(); });
  const uint64_t refusals = fleet_.refusals();
  const uint64_t flush = fleet_.flush_at(request.command().expiry, loop_.now());
  co_await roster_.until(
      [&] { return flush == 0 || (known.flushes >= flush && !known.is_flushing); });
  if (fleet_.refusals() == refusals) {
    respond(std::move(request), {.status = xseg::Status::kOk});
  } else {
    respond(std::move(request),
            {.status = xseg::Status::kServerError, .value = "CLIENT_ERROR flush_all not allowed"});
  }
}

Xjob<> Relay::take_turn(Request request, Holders holders) {
  const Task task{request.command(), raw(request.hash()), request.room().size(), holders};
  const bool writes = task.command.writes();
  std::optional<xtypes::Xworkq::Turn> turn(std::in_place, turns_, task.hash);
  co_await turn->comes();
  if (writes) courier_.owe_others(task);

  xseg::Result result{.status = xseg::Status::kUnavailable};
  std::string value;
  co_await roster_.ready(holders);
  if (const std::string refusal = courier_.refusal_of_flags(task); !refusal.empty()) {
    co_return respond(std::move(request), {xseg::Status::kServerError, refusal});
  }
  if (task.command.op == xseg::Op::kGetAndTouch && task.command.expiry != xseg::kNever &&
      task.command.expiry <= loop_.now() && !task.command.has(xseg::kNoValue)) {
    // It ends its item, so there would be nothing to ask for again.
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
    std::optional<ServerId> server = roster_.leader(holders);
    if (server && is_plain_get(request))
      co_return roster_.connection(*server).get(std::move(request));
    while (server) {
      loop_.endpoint().note_sent(request);
      Xjob<xseg::Result> running = courier_.run(*server, task);
      turn.reset();
      result = co_await running;
      if (!is_lost(result.status) || writes) break;
      result.status = xseg::Status::kUnavailable;
      server = roster_.leader(holders, server);
      if (server) loop_.counters().add(Counter("failovers"));
    }
  }
  if (result.status == xseg::Status::kUnavailable) result.status = without_server(task);
  respond(std::move(request), result);
}

// Zero if it cannot be found. The task is ready afterwards.
Xjob<size_t> Relay::size_of(const Task& task) {
  if (replication_.needs_refill(task.holders, task.hash)) co_await replication_.refill(task);
  const xseg::Command look = look_at(task.command.key, memcached::client::Detail::kAllButValue);
  size_t size = 0;
  if (const std::optional<ServerId> leader = roster_.leader(task.holders)) {
    Xjob<xseg::Result> looking = courier_.run(*leader, {look, task.hash, 0, {}});
    size = (co_await looking).number;
  }
  co_await roster_.ready(task.holders);
  co_return size;
}

// A get that is lost goes to the next server at once, and so ahead of any later write.
void Relay::on_got(Request request, ServerId server, const xseg::Result& result) {
  if (!is_lost(result.status)) {
    xseg::Result shown = result;
    shown.cas = courier_.shown_cas(server, result.cas);
    shown.marks = xseg::kKeepNoCopy;  // Its expiry is not known.
    return respond(std::move(request), shown);
  }
  const Holders holders = fleet_.record().holders(request.key());
  if (const std::optional<ServerId> next = roster_.leader(holders, server)) {
    loop_.counters().add(Counter("failovers"));
    return roster_.connection(*next).get(std::move(request));
  }
  const xseg::Status status = without_server({request.command(), 0, 0, holders});
  respond(std::move(request), {.status = status});
}

// To answer a write as if its key were absent, the key has to be absent from then on.
xseg::Status Relay::without_server(const Task& task) {
  using xseg::Status;
  loop_.counters().add(Counter("unserved"));
  if (!fleet_.settings().misses_when_down) return Status::kUnavailable;
  if (!task.command.writes()) return Status::kNotFound;
  const auto is_out = [this](ServerId id) { return !takes_writes(roster_[id].standing); };
  if (!std::ranges::all_of(task.holders, is_out)) return Status::kUnavailable;
  for (const ServerId server : task.holders) courier_.owe(server, task);
  if (returns_value(task.command.op)) return Status::kNotFound;
  const Status status = items::effect_of(task.command, nullptr, SIZE_MAX).status;
  return status == Status::kOk ? Status::kNotStored : status;
}

void Relay::respond(Request request, xseg::Result result) {
  if (result.status == xseg::Status::kServerError) {
    result.value = result.value.substr(0, request.room().size());
  }
  if (fleet_.plans_flush()) result.marks |= xseg::kKeepNoCopy;
  loop_.endpoint().respond(std::move(request), result);
}

}  // namespace proxy

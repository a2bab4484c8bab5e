#include "peers/proxy/health_checker.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/net/resolver.hpp"
#include "peers/proxy/counters.hpp"
#include "xseg/log.hpp"

namespace proxy {
namespace {

using namespace std::chrono_literals;
using memcached::client::stat_in;

constexpr auto kProbePeriod = 100ms;  // While the backend is down.
constexpr auto kPingPeriod = 250ms;   // While the backend is up.
// For a backend that is flapping, or whose host cannot be found.
constexpr auto kSlowProbePeriod = 1s;
// How long to wait for an abandoned connection to end: if `stats conns` can show it, and if not.
constexpr auto kTimeoutIfListed = 30s;
constexpr auto kTimeoutIfHidden = 1s;

}  // namespace

xtypes::Xjob<> HealthChecker::run() {
  const Backend& backend = backends_.backend(id_);
  bool failed_early = false;
  for (std::string logged;;) {
    attempt_began_ns_ = loop_.now_ns();
    if (addresses_.empty()) co_await find_host();
    bool was_back = false;
    for (const net::Address& address : addresses_) {
      Probe probe;
      probe.address = address;
      connection_.close(true);
      connection_.open(backend, address);
      if (!co_await query_stats(probe)) continue;
      was_back = co_await rejoin(probe);
      break;
    }
    const int64_t back_since_ns = loop_.now_ns();
    if (was_back) co_await monitor();

    const bool will_retry = was_back && should_retry_;
    if (backends_.eject(id_, why_, will_retry) || (!was_back && backends_.give_up(id_, why_))) {
      loop_.counters().add(will_retry ? Counter("reconnections") : Counter("ejections"));
    } else if (!was_back && why_ != logged) {
      xseg::log(xseg::Level::kWarning,
                fmt::format("the server {} stays out: {}", backend.id, why_));
    }
    logged = why_;
    connection_.close(true);
    if (state().health == Health::kConnecting) continue;
    // One failure soon after a return may be chance. Two in a row mean that the backend is
    // flapping.
    const bool is_early =
        std::chrono::nanoseconds(loop_.now_ns() - back_since_ns) < kSlowProbePeriod;
    const bool is_flapping = was_back && std::exchange(failed_early, is_early) && is_early;
    co_await loop_.sleep_for(is_flapping || addresses_.empty() ? kSlowProbePeriod : kProbePeriod);
  }
}

void HealthChecker::receive() {
  if (std::string fault = connection_.receive(); !fault.empty())
    on_connection_lost(std::move(fault));
  if (wakeups_.has_waiters() && needs_check()) wakeups_.signal();
}

void HealthChecker::send() {
  if (std::string fault = connection_.send(); !fault.empty()) on_connection_lost(std::move(fault));
}

// Looks up a host that has no address yet. The backend counts as down meanwhile, so that requests
// for its keys do not wait for the DNS.
xtypes::Xjob<> HealthChecker::find_host() {
  give_up("its host cannot be found");
  const auto [host, port] = net::Address::split(backends_.backend(id_).location, 0);
  xtypes::Xjob<net::Resolution> lookup = net::resolve_async(loop_, host, port);
  const net::Resolution found = co_await lookup;
  if (found.addresses.empty()) {
    why_ = found.error;
  } else if (backends_.register_addresses(id_, found.addresses)) {
    addresses_ = found.addresses;
  } else {
    why_ = "its host has the address of another server. Reload, so that the two count as one";
  }
}

// Fills in the probe from `stats` and `stats settings`. Fails if the backend is too old.
HealthChecker::Step HealthChecker::query_stats(Probe& probe) {
  BackendCall call(connection_, {.op = xseg::Op::kControl, .key = "stats"});
  BackendCall second(connection_, {.op = xseg::Op::kControl, .key = "stats settings"});
  const xseg::Result stats = co_await call;
  const xseg::Result settings = co_await second;
  if (is_lost(settings.status)) co_return false;
  if (stats.status != xseg::Status::kOk) co_return fail_step(stats, "stats");
  probe.version = memcached::client::Version::parse(stat_in(stats.value, "version"));
  if (probe.version.is_too_old()) {
    why_ = why_too_old(probe.version);
    co_return false;
  }
  const auto number = [&](std::string_view name) {
    return bytes::parse_unsigned(stat_in(stats.value, name));
  };
  // Every proxy computes the same number, so a CAS from one proxy is valid at another.
  probe.instance =
      xseg::hash_key(fmt::format("{} {} {}", backends_.backend(id_).name, number("pid").value_or(0),
                                 number("time").value_or(0) - number("uptime").value_or(0)),
                     0);
  probe.cas_shift = backends_.settings().list.replicas == 1 ? 0 : probe.instance >> 2;
  probe.largest_item =
      bytes::parse_unsigned(stat_in(settings.value, "item_size_max")).value_or(SIZE_MAX);
  probe.is_empty = number("curr_items") == 0;
  co_return true;
}

// Waits until every thread has seen the ejection, and has drained its connection to the backend.
HealthChecker::Step HealthChecker::wait_for_own_connections() {
  const uint64_t version = backends_.version();
  while (!backends_.is_seen_by_all(version) || state().has_connections) {
    if (!co_await pause()) co_return false;
  }
  co_return true;
}

// Waits for connections that were reset, or whose process died. The backend lists such a connection
// in `stats conns` until it has read all that it carried.
HealthChecker::Step HealthChecker::wait_for_abandoned_connections() {
  const net::Address own = connection_.local_address();
  const std::string host = own.text().substr(0, own.text().rfind(':'));
  std::vector<uint16_t> ports = backends_.abandoned_ports(id_);
  std::erase(ports, own.port());
  for (const int64_t start_ns = loop_.now_ns(); !ports.empty();) {
    BackendCall call(connection_, {.op = xseg::Op::kControl, .key = "stats conns"});
    const xseg::Result listing = co_await call;
    if (is_lost(listing.status)) co_return false;
    const auto is_listed = [&](uint16_t port) {
      return listing.value.find(fmt::format(":{}:{}\n", host, port)) != std::string_view::npos;
    };
    // We cannot recognize our connections over a Unix socket, or behind NAT.
    const bool shows_ours = is_listed(own.port());
    const std::chrono::nanoseconds waited(loop_.now_ns() - start_ns);
    if (shows_ours && std::ranges::none_of(ports, is_listed)) break;
    if (waited > (shows_ours ? kTimeoutIfListed : kTimeoutIfHidden)) break;
    if (!co_await pause()) co_return false;
  }
  co_return true;
}

// Runs steps 2 to 4 of a return.
HealthChecker::Step HealthChecker::rejoin(Probe probe) {
  const bool had_old_connections =
      state().has_connections || !backends_.abandoned_ports(id_).empty();
  const bool has_restarted = last_instance_ != 0 && last_instance_ != probe.instance;
  if (!co_await wait_for_own_connections()) co_return false;
  if (!has_restarted && !co_await wait_for_abandoned_connections()) co_return false;
  last_instance_ = probe.instance;

  bool has_missed_writes = state().pending_flush.has_value();
  if (!co_await flush_if_pending(probe.is_empty && (has_restarted || !had_old_connections))) {
    co_return false;
  }
  backends_.mark_joining(id_, probe);
  for (const uint64_t version = backends_.version(); !backends_.is_seen_by_all(version);) {
    if (!co_await pause()) co_return false;
  }
  has_missed_writes |= state().pages != 0;
  while (state().health == Health::kJoining) {
    if (!co_await flush_if_pending() || !co_await send_invalidations()) co_return false;
    if (backends_.mark_up(id_, has_missed_writes, loop_.now()))
      loop_.counters().add(Counter("returns"));
  }
  co_return true;
}

// While the backend is up, pings it and sends its pending flushes and invalidations.
xtypes::Xjob<> HealthChecker::monitor() {
  should_retry_ = false;
  for (checked_version_ = backends_.version(); state().health == Health::kUp;
       checked_version_ = backends_.version()) {
    if (!co_await flush_if_pending()) co_return;
    if (!co_await send_invalidations()) co_return;
    BackendCall ping(connection_, {.op = xseg::Op::kPing});
    if (is_lost((co_await ping).status)) co_return;
    if (state().pages > 1) continue;
    const int64_t due_ns = loop_.now_ns() + std::chrono::nanoseconds(kPingPeriod).count();
    xseg::Timer timer([this] { wakeups_.signal(); });
    loop_.timers().fire_by(timer, due_ns);
    co_await wakeups_.until([this, due_ns] { return loop_.now_ns() >= due_ns || needs_check(); });
  }
}

// A refusal is ignored if the backend `is_empty`. So a backend that refuses flushes can still come
// back after a restart.
HealthChecker::Step HealthChecker::flush_if_pending(bool is_empty) {
  const std::optional<uint64_t> token = state().pending_flush;
  if (!token) co_return true;
  BackendCall call(connection_, {.op = xseg::Op::kFlush});
  const xseg::Result result = co_await call;
  const bool was_refused = result.status != xseg::Status::kOk && !is_empty;
  if (is_lost(result.status) || !backends_.finish_flush(id_, *token, was_refused)) {
    co_return fail_step(result, "the flush that it needs, so restart it");
  }
  loop_.counters().add(Counter("flushes"));
  co_return true;
}

// Deletes the keys of the pages that are pending now. Pages that are added meanwhile wait.
HealthChecker::Step HealthChecker::send_invalidations() {
  for (size_t pages = state().pages; pages != 0; --pages) {
    const std::vector<std::string> keys = backends_.take_page(id_);
    std::deque<BackendCall> deletes;
    for (const std::string& key : keys) {
      deletes.emplace_back(connection_, xseg::Command{.op = xseg::Op::kDelete, .key = key});
    }
    bool are_deleted = true;
    for (BackendCall& call : deletes) {
      const xseg::Result result = co_await call;
      if (result.status == xseg::Status::kOk || result.status == xseg::Status::kNotFound) continue;
      are_deleted = fail_step(result, "a delete");
    }
    if (!are_deleted) co_return false;
    backends_.release_page(id_);
    loop_.counters().add(Counter("late_deletes"), keys.size());
  }
  co_return true;
}

// Sleeps between two checks of a wait, for longer as the wait goes on. If the wait is long, it
// marks the backend as down, so that requests stop waiting. Fails if the connection is lost.
HealthChecker::Step HealthChecker::pause() {
  const std::chrono::nanoseconds waited(loop_.now_ns() - attempt_began_ns_);
  if (waited > backends_.settings().timeout + 2 * kTimeoutIfHidden)
    give_up("its old connections are still open");
  co_await loop_.sleep_for(std::clamp<std::chrono::nanoseconds>(waited / 8, 100us, kProbePeriod));
  co_return connection_.is_open();
}

void HealthChecker::on_connection_lost(std::string why) {
  why_ = std::move(why);
  should_retry_ = connection_.should_retry();
  connection_.close(true);
  loop_.wake();
}

// Records that the backend refused `what`, unless the connection was lost. Always returns false.
bool HealthChecker::fail_step(const xseg::Result& result, std::string_view what) {
  if (!is_lost(result.status)) why_ = fmt::format("it refused {}", what);
  return false;
}

void HealthChecker::give_up(std::string_view why) {
  if (backends_.give_up(id_, why)) loop_.counters().add(Counter("ejections"));
}

}  // namespace proxy

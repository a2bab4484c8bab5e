#include "peers/proxy/health_checker.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/proxy/counters.hpp"
#include "xseg/log.hpp"

namespace proxy {
namespace {

using namespace std::chrono_literals;
using memcached::client::stat_in;

constexpr auto kProbePeriod = 100ms;   // While the backend is down.
constexpr auto kSlowProbePeriod = 1s;  // While it is flapping.
// A backend that is silent for this long loses its vote, unless its host is silent too.
constexpr int64_t kSilenceNs = sharing::Coordinator::kLeaseNs * 2 / 5;
// Time for a backend that hung to run what a dead proxy has sent it, before it is flushed.
constexpr auto kSettlingTime = 100ms;
// How long to wait for an abandoned connection to end: if `stats conns` can show it, and if not.
constexpr auto kTimeoutIfListed = 30s;
constexpr auto kTimeoutIfHidden = 1s;

}  // namespace

HealthChecker::HealthChecker(BackendSet& backends, sharing::Coordinator& coordinator,
                             xseg::Loop& loop, const Backend& backend)
    : backends_(backends),
      coordinator_(coordinator),
      loop_(loop),
      backend_(backend),
      id_(backends.add(backend)),
      host_(loop, backend, backends.with_record([this](const Record& record) {
        return std::string(record[id_].address.view());
      })) {}

void HealthChecker::observe(sharing::Observation& seen) {
  using sharing::Contact;
  using sharing::Readiness;
  if (std::exchange(exchanges_seen_, exchange_.exchanges()) != exchange_.exchanges() &&
      exchange_.id() != 0) {
    if (!exchange_.can_store() && contact_ != Contact::kCannotStore) {
      xseg::log(
          xseg::Level::kWarning,
          fmt::format("the server {} refuses to store the proxies' state. Is it full, with -M?",
                      backend_.label()));
    }
    contact_ = exchange_.can_store() ? Contact::kAnswers : Contact::kCannotStore;
  }
  if (exchange_.is_outdated()) contact_ = Contact::kCutOff;
  if (connection_.silence_ns() > kSilenceNs)
    contact_ = connection_.has_host_answered() ? Contact::kSilent : Contact::kCutOff;
  const BackendSet::LiveState live = state();
  seen.contact = contact_;
  seen.readiness = live.health == Health::kCaughtUp     ? Readiness::kCaughtUp
                   : live.health == Health::kDown       ? Readiness::kFailed
                   : live.health == Health::kConnecting ? Readiness::kConnecting
                                                        : Readiness::kReady;
  seen.id = exchange_.id();
  seen.is_empty = is_empty();
  // An old address may have passed to a memcached that is not ours to flush.
  seen.may_be_new =
      (is_empty() && !exchange_.had_copy()) || (host_.is_current() && host_.has(probe_.address));
  seen.ejection_wanted_after = live.ejection_wanted_after;
}

void HealthChecker::wake() {
  ++wakes_;
  wakeups_.signal();
  exchange_.wake();
}

xtypes::Xjob<> HealthChecker::run() {
  bool failed_early = false;
  for (std::string logged;;) {
    attempt_began_ns_ = loop_.now_ns();
    why_.clear();
    should_retry_ = false;
    bool was_back = co_await connect();
    if (was_back) was_back = co_await rejoin();
    const int64_t back_since_ns = loop_.now_ns();
    if (was_back) co_await monitor();

    // With no reason, it was a thread or another proxy that took the backend out of use.
    const bool will_retry = was_back && should_retry_;
    if (!why_.empty() &&
        (backends_.eject(id_, why_, will_retry) || (!was_back && backends_.give_up(id_, why_)))) {
      loop_.counters().add(will_retry ? Counter("reconnections") : Counter("ejections"));
    } else if (!why_.empty() && !was_back && why_ != logged) {
      xseg::log(xseg::Level::kWarning,
                fmt::format("the server {} stays out: {}", backend_.label(), why_));
    }
    logged = why_;
    exchange_.stop();
    connection_.close(true);
    host_.refresh();
    if (state().health == Health::kConnecting) continue;
    // One failure soon after a return may be chance. Two in a row mean that the backend is
    // flapping.
    const bool is_early =
        std::chrono::nanoseconds(loop_.now_ns() - back_since_ns) < kSlowProbePeriod;
    const bool is_flapping = was_back && std::exchange(failed_early, is_early) && is_early;
    co_await loop_.sleep_for(is_flapping ? kSlowProbePeriod : kProbePeriod);
  }
}

void HealthChecker::receive() {
  if (std::string fault = connection_.receive(); !fault.empty())
    on_connection_lost(std::move(fault));
}

void HealthChecker::send() {
  if (std::string fault = connection_.send(); !fault.empty()) on_connection_lost(std::move(fault));
}

// Requests do not wait long for the DNS.
HealthChecker::Step HealthChecker::connect() {
  while (host_.is_pending() && loop_.now_ns() - attempt_began_ns_ < kSilenceNs)
    co_await loop_.sleep_for(2ms);
  if (host_.addresses().empty()) {
    contact_ = sharing::Contact::kUnusable;
    co_return fail(host_.is_pending() ? "its host is not found yet" : host_.error());
  }
  const std::vector<net::Address> addresses = host_.addresses();
  for (const net::Address& address : addresses) {
    probe_ = {};
    probe_.address = address;
    connection_.close(true);
    connection_.open(backend_, address);
    if (!co_await query_stats()) continue;
    why_.clear();
    if (host_.has_name() && backends_.is_address_taken(id_, address)) {
      contact_ = sharing::Contact::kDead;
      co_return fail(
          "its host has the address of another server. Reload, so that the two count as one");
    }
    exchange_.start(probe_.process, probe_.instance);
    co_return true;
  }
  co_return false;
}

// Fills in the probe from `stats` and `stats settings`. Fails if the backend is too old.
HealthChecker::Step HealthChecker::query_stats() {
  BackendCall call(connection_, {.op = xseg::Op::kControl, .key = "stats"});
  BackendCall second(connection_, {.op = xseg::Op::kControl, .key = "stats settings"});
  const xseg::Result stats = co_await call;
  const xseg::Result settings = co_await second;
  if (is_lost(settings.status)) co_return false;
  probe_.version = memcached::client::Version::parse(stat_in(stats.value, "version"));
  if (stats.status != xseg::Status::kOk || probe_.version.is_too_old()) {
    contact_ = sharing::Contact::kDead;
    co_return stats.status == xseg::Status::kOk ? fail(why_too_old(probe_.version))
                                                : fail_step(stats, "stats");
  }
  const auto number = [&](std::string_view name) {
    return bytes::parse_unsigned(stat_in(stats.value, name)).value_or(0);
  };
  // Every proxy computes the same numbers, so a CAS from one proxy is valid at another.
  const std::string process =
      fmt::format("{} {}", number("pid"), number("time") - number("uptime"));
  probe_.process = xseg::hash_key(process, 0);
  probe_.instance = xseg::hash_key(backend_.name + " " + process, 0);
  probe_.largest_item =
      bytes::parse_unsigned(stat_in(settings.value, "item_size_max")).value_or(SIZE_MAX);
  probe_.items = bytes::parse_unsigned(stat_in(stats.value, "curr_items")).value_or(UINT64_MAX);
  probe_.can_flush = stat_in(settings.value, "flush_enabled") != "no";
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
    // For a Unix socket, `stats conns` would name no peer, and may hold any bytes in its place.
    BackendCall call(connection_, own.is_path() ? xseg::Command{.op = xseg::Op::kPing}
                                                : xseg::Command{xseg::Op::kControl, "stats conns"});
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

bool HealthChecker::is_recorded_server() const {
  const auto found = coordinator_.state().servers.find(backend_.name);
  return found != coordinator_.state().servers.end() && exchange_.id() != 0 &&
         found->second.identity.id == exchange_.id();
}

// The Coordinator records a new id, unless this proxy's address for the backend is out of date.
HealthChecker::Step HealthChecker::wait_for_identity() {
  while (!is_recorded_server()) {
    if (exchange_.is_outdated())
      co_return fail("it has the state of a later release of Skerry. Upgrade this proxy");
    const auto found = coordinator_.state().servers.find(backend_.name);
    const bool is_another = found != coordinator_.state().servers.end() && exchange_.id() != 0 &&
                            found->second.identity.id != 0;
    if (!is_another || loop_.now_ns() >= coordinator_.lease_end_ns())
      attempt_began_ns_ = loop_.now_ns();
    if (loop_.now_ns() - attempt_began_ns_ > 2 * sharing::Coordinator::kLeaseNs)
      co_return fail("its address may be out of date, as another memcached has its name");
    if (is_another) host_.refresh();
    if (!host_.has(probe_.address) || !co_await wait_for_change()) co_return false;
  }
  co_return true;
}

// Runs the steps of a return, once `stats` has been answered.
HealthChecker::Step HealthChecker::rejoin() {
  const bool had_old_connections =
      state().has_connections || !backends_.abandoned_ports(id_).empty();
  const bool has_restarted = last_instance_ != 0 && last_instance_ != probe_.instance;
  if (!co_await wait_for_identity() || !co_await wait_for_own_connections()) co_return false;
  if (!has_restarted && !co_await wait_for_abandoned_connections()) co_return false;
  last_instance_ = probe_.instance;

  const bool is_known_empty = is_empty() && (has_restarted || !had_old_connections);
  const bool must_flush =
      coordinator_.flush_due(backend_.name) || backends_.with_record([this](const Record& record) {
        return record[id_].flush == PendingFlush::kRequired;
      });
  if (must_flush && !probe_.can_flush && !is_known_empty)
    co_return fail("it refuses the flush that it needs, so restart it");
  if (must_flush && !is_empty() && exchange_.had_copy()) co_await loop_.sleep_for(kSettlingTime);

  backends_.mark_waiting(id_);
  while (state().phase < Phase::kJoining) {
    if (!co_await wait_for_change()) co_return false;
  }
  if (!is_recorded_server()) co_return fail("another memcached has got its name");
  backends_.mark_catching_up(id_, probe_);
  for (const uint64_t version = backends_.version(); !backends_.is_seen_by_all(version);) {
    if (!co_await wait_for_change()) co_return false;
  }
  co_return co_await catch_up(is_known_empty);
}

HealthChecker::Step HealthChecker::catch_up(bool is_empty) {
  const bool has_missed_writes = state().pending_flush || state().pages != 0;
  while (state().health == Health::kCatchingUp) {
    if (!co_await flush_if_pending(is_empty) || !co_await send_invalidations()) co_return false;
    if (backends_.mark_caught_up(id_, has_missed_writes, loop_.now()))
      loop_.counters().add(Counter("returns"));
  }
  co_return true;
}

// While the backend is up, sends its pending flushes and invalidations.
xtypes::Xjob<> HealthChecker::monitor() {
  while (state().health == Health::kCaughtUp) {
    if (!co_await flush_if_pending() || !co_await send_invalidations()) co_return;
    if (!is_recorded_server()) {
      should_retry_ = true;
      fail("another memcached has got its name");
      co_return;
    }
    if (!host_.has(probe_.address)) co_return co_await retire();
    const BackendSet::LiveState live = state();
    if (live.health != Health::kCaughtUp || live.pages != 0 || live.pending_flush) continue;
    if (!co_await wait_for_change()) co_return;
  }
}

// Other proxies may go on finding the old address for a while, so they are told there.
xtypes::Xjob<> HealthChecker::retire() {
  coordinator_.retire(backend_.name, loop_.now_ns());
  const uint64_t revision = coordinator_.revision();
  while (coordinator_.observations().at(backend_.name).revision < revision &&
         exchange_.can_store()) {
    if (!co_await wait_for_change()) co_return;
  }
  contact_ = sharing::Contact::kUnknown;
  xseg::log(xseg::Level::kWarning,
            fmt::format("the server {} has another address now", backend_.location));
}

// Runs a flush that this proxy or the shared state asks for. A refusal is ignored if the backend
// `is_empty`. So a backend that refuses flushes can still come back after a restart.
HealthChecker::Step HealthChecker::flush_if_pending(bool is_empty) {
  const std::optional<uint64_t> token = state().pending_flush;
  const std::optional<sharing::Coordinator::Flush> shared =
      state().health == Health::kCatchingUp ? coordinator_.flush_due(backend_.name) : std::nullopt;
  if (!token && !shared) co_return true;
  BackendCall call(connection_, {.op = xseg::Op::kFlush});
  const xseg::Result result = co_await call;
  const bool was_refused = result.status != xseg::Status::kOk && !is_empty;
  if (is_lost(result.status) || (shared && was_refused) ||
      (token && !backends_.finish_flush(id_, *token, was_refused))) {
    co_return fail_step(result, "the flush that it needs, so restart it");
  }
  if (shared) coordinator_.on_flushed(backend_.name, *shared, loop_.now_ns());
  if (shared && !token && !is_empty) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("the server {} was flushed, as it may have held old values of any key",
                          backend_.label()));
  }
  exchange_.poll();  // The flush has removed its copy of the state.
  loop_.counters().add(Counter("flushes"));
  co_return true;
}

// Deletes the keys of the pages that are pending now. Pages that are added meanwhile wait.
HealthChecker::Step HealthChecker::send_invalidations() {
  for (size_t pages = state().pages; pages != 0; --pages) {
    const std::vector<std::string> keys = backends_.with_record(
        [this](Record& record) { return record.invalidations().take_page(id_); });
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
    backends_.with_record([this](Record& record) { record.invalidations().release_page(id_); });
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

// Waits for the next `wake`. Fails if the connection is lost.
HealthChecker::Step HealthChecker::wait_for_change() {
  const uint64_t wakes = wakes_;
  co_await wakeups_.until([this, wakes] { return wakes_ != wakes || !connection_.is_open(); });
  co_return connection_.is_open();
}

void HealthChecker::on_connection_lost(std::string why) {
  using sharing::Contact;
  const bool was_silent =
      connection_.silence_ns() >=
      std::min(kSilenceNs, std::chrono::nanoseconds(backends_.settings().timeout).count());
  contact_ = connection_.is_refused()           ? Contact::kDead
             : !connection_.has_host_answered() ? Contact::kCutOff
             : was_silent                       ? Contact::kSilent
                                                : Contact::kUnusable;
  why_ = std::move(why);
  exchange_.stop();
  wakeups_.signal();
  should_retry_ = connection_.should_retry();
  connection_.close(true);
  loop_.wake();
}

// Records that the backend refused `what`, unless the connection was lost. Always returns false.
bool HealthChecker::fail_step(const xseg::Result& result, std::string_view what) {
  if (!is_lost(result.status)) why_ = fmt::format("it refused {}", what);
  return false;
}

bool HealthChecker::fail(std::string why) {
  why_ = std::move(why);
  return false;
}

void HealthChecker::give_up(std::string_view why) {
  if (backends_.give_up(id_, why)) loop_.counters().add(Counter("ejections"));
}

}  // namespace proxy

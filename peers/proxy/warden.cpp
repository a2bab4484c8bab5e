#include "peers/proxy/warden.hpp"

#include <future>

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/proxy/counters.hpp"
#include "xseg/log.hpp"

namespace proxy {
namespace {

using namespace std::chrono_literals;
using memcached::client::stat_in;

constexpr auto kProbePeriod = 100ms;  // While it is down.
constexpr auto kPingPeriod = 250ms;   // While it is up.
// For a server that fails as soon as it is back, or whose host cannot be found.
constexpr auto kRelapsePause = 1s;
// How long an abandoned connection is waited for: if the server shows it, and if it cannot.
constexpr auto kPatienceIfShown = 30s;
constexpr auto kPatienceIfHidden = 1s;

}  // namespace

xtypes::Xjob<> Warden::watch() {
  const Server& server = fleet_.server(server_);
  for (std::string told;;) {
    attempt_began_ns_ = loop_.now_ns();
    Greeting greeting;
    if (addresses_.empty()) co_await find_host();
    size_t address = 0;
    for (; address < addresses_.size(); ++address) {
      connection_.close(true);
      connection_.open(server, addresses_[address]);
      if (co_await greet(greeting)) break;
    }
    bool was_back = false;
    if (address < addresses_.size()) was_back = co_await rejoin(greeting, address);
    const int64_t back_since_ns = loop_.now_ns();
    if (was_back) co_await keep();

    const bool is_brief = was_back && is_worth_a_retry_;
    if (fleet_.take_out(server_, why_, is_brief) || (!was_back && fleet_.give_up(server_, why_))) {
      loop_.counters().add(is_brief ? Counter("reconnections") : Counter("ejections"));
    } else if (!was_back && why_ != told) {
      xseg::log(xseg::Level::kWarning, fmt::format("the server {} stays out: {}", server.id, why_));
    }
    told = why_;
    connection_.close(true);
    if (fleet_.standing(server_) == Standing::kAwaited) continue;
    const bool has_relapsed = was_back && relapses(back_since_ns);
    co_await sleep(has_relapsed || addresses_.empty() ? kRelapsePause : kProbePeriod);
  }
}

void Warden::receive() {
  if (std::string fault = connection_.receive(); !fault.empty()) lose_connection(std::move(fault));
  if (alarm_.has_waiters() && is_rested()) alarm_.signal();
}

void Warden::send() {
  if (std::string fault = connection_.send(); !fault.empty()) lose_connection(std::move(fault));
  if (alarm_.has_waiters()) loop_.wake_by(sleeps_until_ns_);
}

// A look-up blocks, so it runs on a thread of its own. The server's keys do not wait for it.
xtypes::Xjob<> Warden::find_host() {
  if (fleet_.give_up(server_, "its host cannot be found"))
    loop_.counters().add(Counter("ejections"));
  std::packaged_task look_up(
      [place = fleet_.server(server_).place] { return addresses_of(place); });
  std::future<std::vector<net::Address>> found = look_up.get_future();
  try {
    std::thread(std::move(look_up)).detach();
  } catch (const std::system_error& error) {
    why_ = error.what();
    co_return;
  }
  while (found.wait_for(0s) != std::future_status::ready) co_await sleep(kProbePeriod);
  try {
    std::vector<net::Address> addresses = found.get();
    if (fleet_.note_addresses(server_, addresses)) {
      addresses_ = std::move(addresses);
    } else {
      why_ = "its host has the address of another server. Reload, so that the two count as one";
    }
  } catch (const xseg::Error& error) {
    why_ = error.what();
  }
}

Warden::Step Warden::greet(Greeting& greeting) {
  Exchange exchange(connection_, {.op = xseg::Op::kControl, .key = "stats"});
  Exchange second(connection_, {.op = xseg::Op::kControl, .key = "stats settings"});
  const xseg::Result stats = co_await exchange;
  const xseg::Result settings = co_await second;
  if (is_lost(settings.status)) co_return false;
  if (stats.status != xseg::Status::kOk) co_return refuse(stats, "stats");
  greeting.version = memcached::client::Version::parse(stat_in(stats.value, "version"));
  if (greeting.version.is_too_old()) {
    why_ = why_too_old(greeting.version);
    co_return false;
  }
  const auto number = [&](std::string_view name) {
    return bytes::parse_unsigned(stat_in(stats.value, name));
  };
  // Every proxy comes to the same, so a CAS from one is good at another.
  greeting.instance =
      xseg::hash_key(fmt::format("{} {} {}", fleet_.server(server_).name, number("pid").value_or(0),
                                 number("time").value_or(0) - number("uptime").value_or(0)),
                     0);
  greeting.largest_item =
      settings.status != xseg::Status::kOk
          ? SIZE_MAX
          : bytes::parse_unsigned(stat_in(settings.value, "item_size_max")).value_or(SIZE_MAX);
  greeting.is_empty = number("curr_items") == 0;
  co_return true;
}

Warden::Step Warden::outwait_own_connections() {
  const uint64_t version = fleet_.version();
  while (!fleet_.is_seen_by_all(version) || fleet_.has_connections(server_)) {
    if (!co_await bide_time()) co_return false;
  }
  co_return true;
}

// Those of a run that died, or that were reset. The server lists each until it has read it out.
Warden::Step Warden::outwait_abandoned_connections() {
  const net::Address own = connection_.local_address();
  const std::string host = own.text().substr(0, own.text().rfind(':'));
  std::vector<uint16_t> ports = fleet_.abandoned_ports(server_);
  std::erase(ports, own.port());
  for (const int64_t start_ns = loop_.now_ns(); !ports.empty();) {
    Exchange exchange(connection_, {.op = xseg::Op::kControl, .key = "stats conns"});
    const xseg::Result listing = co_await exchange;
    if (is_lost(listing.status)) co_return false;
    const auto is_listed = [&](uint16_t port) {
      return listing.value.find(fmt::format(":{}:{}\n", host, port)) != std::string_view::npos;
    };
    // Not over a Unix socket, or if addresses are translated on the way.
    const bool shows_ours = is_listed(own.port());
    const std::chrono::nanoseconds waited(loop_.now_ns() - start_ns);
    if (shows_ours && std::ranges::none_of(ports, is_listed)) break;
    if (waited > (shows_ours ? kPatienceIfShown : kPatienceIfHidden)) break;
    if (!co_await bide_time()) co_return false;
  }
  co_return true;
}

Warden::Step Warden::rejoin(Greeting greeting, size_t address) {
  const bool had_old_connections =
      fleet_.has_connections(server_) || !fleet_.abandoned_ports(server_).empty();
  const bool has_restarted = last_instance_ != 0 && last_instance_ != greeting.instance;
  if (!co_await outwait_own_connections()) co_return false;
  if (!has_restarted && !co_await outwait_abandoned_connections()) co_return false;
  last_instance_ = greeting.instance;

  bool has_missed_writes = fleet_.flush_debt(server_).has_value();
  if (!co_await flush_if_owed(greeting.is_empty && (has_restarted || !had_old_connections))) {
    co_return false;
  }
  const uint64_t cas_shift = fleet_.settings().list.replicas == 1 ? 0 : greeting.instance >> 2;
  fleet_.let_join(server_,
                  {cas_shift, addresses_[address], greeting.largest_item, greeting.version});
  for (const uint64_t version = fleet_.version(); !fleet_.is_seen_by_all(version);) {
    if (!co_await bide_time()) co_return false;
  }
  has_missed_writes |= fleet_.pages_of(server_) != 0;
  while (fleet_.standing(server_) == Standing::kJoining) {
    if (!co_await flush_if_owed() || !co_await pay_debts()) co_return false;
    if (fleet_.admit(server_, has_missed_writes, loop_.now()))
      loop_.counters().add(Counter("returns"));
  }
  co_return true;
}

xtypes::Xjob<> Warden::keep() {
  is_worth_a_retry_ = false;
  for (uint64_t version = fleet_.version(); fleet_.standing(server_) == Standing::kUp;
       version = fleet_.version()) {
    if (!co_await flush_if_owed()) co_return;
    if (!co_await pay_debts()) co_return;
    Exchange ping(connection_, {.op = xseg::Op::kPing});
    if (is_lost((co_await ping).status)) co_return;
    if (fleet_.pages_of(server_) <= 1) co_await sleep(kPingPeriod, version);
  }
}

// A server that refuses flushes can still come back once it has been restarted, and so is empty.
Warden::Step Warden::flush_if_owed(bool is_empty) {
  const std::optional<uint64_t> debt = fleet_.flush_debt(server_);
  if (!debt) co_return true;
  Exchange exchange(connection_, {.op = xseg::Op::kFlush});
  const xseg::Result result = co_await exchange;
  const bool was_refused = result.status != xseg::Status::kOk && !is_empty;
  if (is_lost(result.status) || !fleet_.settle_flush(server_, *debt, was_refused)) {
    co_return refuse(result, "the flush that it needs, so restart it");
  }
  loop_.counters().add(Counter("flushes"));
  co_return true;
}

// Those that it has by now.
Warden::Step Warden::pay_debts() {
  for (size_t pages = fleet_.pages_of(server_); pages != 0; --pages) {
    const std::vector<std::string> keys = fleet_.present(server_);
    std::deque<Exchange> deletes;
    for (const std::string& key : keys) {
      deletes.emplace_back(connection_, xseg::Command{.op = xseg::Op::kDelete, .key = key});
    }
    bool is_paid = true;
    for (Exchange& exchange : deletes) {
      const xseg::Result result = co_await exchange;
      if (result.status == xseg::Status::kOk || result.status == xseg::Status::kNotFound) continue;
      is_paid = refuse(result, "a delete");
    }
    if (!is_paid) co_return false;
    fleet_.settle(server_);
    loop_.counters().add(Counter("late_deletes"), keys.size());
  }
  co_return true;
}

// Looks again soon at first, and less often as the wait goes on.
Warden::Step Warden::bide_time() {
  const std::chrono::nanoseconds waited(loop_.now_ns() - attempt_began_ns_);
  if (waited > fleet_.settings().timeout + 2 * kPatienceIfHidden &&
      fleet_.give_up(server_, "its old connections are still open")) {
    loop_.counters().add(Counter("ejections"));
  }
  co_await sleep(std::clamp<std::chrono::nanoseconds>(waited / 8, 1ns, kProbePeriod));
  co_return connection_.is_open();
}

void Warden::lose_connection(std::string why) {
  why_ = std::move(why);
  is_worth_a_retry_ = connection_.is_worth_a_retry();
  connection_.close(true);
  loop_.wake();
}

// It is always false.
bool Warden::refuse(const xseg::Result& result, std::string_view what) {
  if (!is_lost(result.status)) why_ = fmt::format("it refused {}", what);
  return false;
}

// One early failure is chance. The second in a row is a pattern.
bool Warden::relapses(int64_t back_since_ns) {
  const bool is_early = std::chrono::nanoseconds(loop_.now_ns() - back_since_ns) < kRelapsePause;
  return std::exchange(failed_early_, is_early) && is_early;
}

bool Warden::is_rested() const {
  return loop_.now_ns() >= sleeps_until_ns_ ||
         (light_from_ && (*light_from_ != fleet_.version() || !connection_.is_open()));
}

}  // namespace proxy

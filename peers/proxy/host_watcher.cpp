#include "peers/proxy/host_watcher.hpp"

#include "peers/common/net/resolver.hpp"

namespace proxy {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::nanoseconds kLookupPeriod = 10s;
constexpr std::chrono::nanoseconds kShortestPeriod = 1s;

}  // namespace

HostWatcher::HostWatcher(xseg::Loop& loop, const Backend& backend, std::string_view last_address)
    : loop_(loop), addresses_(backend.addresses) {
  try {
    if (backend.location.starts_with('/')) {
      addresses_ = addresses_of(backend.location);
      return;
    }
    const auto [host, port] = net::Address::split(backend.location, 0);
    if (!net::Address::parse_ip(host, port).empty()) {
      addresses_ = net::Address::parse_ip(host, port);
      return;
    }
    is_wanted_ = addresses_.empty();
    if (!is_wanted_) found_ns_ = loop.now_ns();
    if (is_wanted_ && !last_address.empty()) {
      const auto [last_host, last_port] = net::Address::split(std::string(last_address), 0);
      if (last_port == port) addresses_ = net::Address::parse_ip(last_host, port);
    }
    job_.emplace(run(host, port));
  } catch (const xseg::Error& error) {  // The location comes from the shared state, unchecked.
    error_ = error.what();
  }
}

bool HostWatcher::has(const net::Address& address) const {
  return std::ranges::count(addresses_, address.text(), &net::Address::text) != 0;
}

bool HostWatcher::is_current() const {
  return !has_name() || loop_.now_ns() - found_ns_ < 3 * kShortestPeriod.count();
}

xtypes::Xjob<> HostWatcher::run(std::string host, uint16_t port) {
  for (;;) {
    const int64_t due_ns = loop_.now_ns() + kLookupPeriod.count();
    xseg::Timer timer([this] { wakeups_.signal(); });
    loop_.timers().fire_by(timer, due_ns);
    co_await wakeups_.until([this, due_ns] { return is_wanted_ || loop_.now_ns() >= due_ns; });
    is_wanted_ = false;
    xtypes::Xjob<net::Resolution> lookup = net::resolve_async(loop_, host, port);
    const net::Resolution found = co_await lookup;
    error_ = found.error;
    if (error_.empty()) {
      addresses_ = found.addresses;
      found_ns_ = loop_.now_ns();
    }
    co_await loop_.sleep_for(kShortestPeriod);
  }
}

}  // namespace proxy

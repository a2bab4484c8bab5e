#include "peers/synapsed/dialer.hpp"

#include <arpa/inet.h>

#include <thread>

namespace synapsed {
namespace {

constexpr int64_t kShortestPauseNs = 10'000'000;
constexpr std::chrono::seconds kLongestPause{1};

bool is_ip_address(const std::string& host) {
  in6_addr bytes{};
  return ::inet_pton(AF_INET, host.c_str(), &bytes) == 1 ||
         ::inet_pton(AF_INET6, host.c_str(), &bytes) == 1;
}

}  // namespace

Dialer::Dialer(std::string place, const Settings& settings)
    : settings_(settings),
      place_(std::move(place)),
      host_(net::Address::split(place_, net::kLinkPort).first),
      is_numeric_(is_ip_address(host_)) {
  if (host_.empty()) throw xseg::Error("there is no host to connect to in " + xseg::quoted(place_));
  if (is_numeric_) settings_.check(net::Address::resolve(place_, net::kLinkPort).front());
}

std::optional<net::Address> Dialer::next(int64_t now_ns) {
  if (now_ns < due_ns_) return std::nullopt;
  if (untried_.empty() && !has_looked_up()) {
    due_ns_ = now_ns + kShortestPauseNs;
    return std::nullopt;
  }
  const net::Address address = untried_.front();
  untried_.erase(untried_.begin());
  settings_.check(address);
  return address;
}

void Dialer::back_off(int64_t now_ns, int64_t lasted_ns) {
  if (std::chrono::nanoseconds(lasted_ns) >= kLongestPause) backoff_.reset();
  const int64_t pause_ns = std::chrono::nanoseconds(backoff_.next(kLongestPause)).count();
  // Many links that broke together should not all come back together.
  due_ns_ = now_ns + std::uniform_int_distribution<int64_t>(pause_ns / 2, pause_ns)(jitter_);
}

bool Dialer::has_looked_up() {
  const auto look_up = [place = place_] { return net::Address::resolve(place, net::kLinkPort); };
  if (is_numeric_) {
    untried_ = look_up();
  } else if (!lookup_.valid()) {
    // Not std::async, whose future would make a link that is closed wait for it.
    std::packaged_task<std::vector<net::Address>()> task(look_up);
    std::future<std::vector<net::Address>> result = task.get_future();
    try {
      std::thread(std::move(task)).detach();
    } catch (const std::system_error& error) {
      throw xseg::Error(std::string("cannot start a look-up: ") + error.what());
    }
    lookup_ = std::move(result);
  } else if (lookup_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
    untried_ = lookup_.get();
  }
  return !untried_.empty();
}

}  // namespace synapsed

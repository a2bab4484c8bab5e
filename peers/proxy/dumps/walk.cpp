#include "peers/proxy/dumps/walk.hpp"

#include <fmt/format.h>

#include "peers/common/memcached/blocking/key_file.hpp"

namespace proxy {
namespace {

namespace blocking = memcached::blocking;
using items::ScannedItem;

constexpr size_t kMostColdKeyBytes = size_t{2} << 20;

// How far a server's clock is behind ours. Two clocks that agree can be read two seconds apart.
int64_t clock_lag_of(const blocking::Server& server) {
  const int64_t lag = std::time(nullptr) - int64_t{server.now()};
  return std::abs(lag) <= 2 ? 0 : lag;
}

xseg::Seconds by_our_clock(xseg::Seconds time, int64_t lag) {
  if (time == xseg::kNever) return time;
  return static_cast<xseg::Seconds>(std::clamp<int64_t>(time + lag, 1, UINT32_MAX));
}

}  // namespace

void KeyWalk::visit_all(const Visitor& visit) {
  const auto list = [this](blocking::Server& server, const Visitor& keep) {
    blocking::list_all_keys(server, waiter_, keep, [] {});
  };
  for (const ServerId id : servers_to_ask()) visit_server(id, list, visit);
}

void KeyWalk::visit_cold(uint64_t most, const Visitor& visit) {
  uint64_t count = 0;
  size_t bytes = 0;
  const auto is_done = [&] { return (most != 0 && count >= most) || bytes >= kMostColdKeyBytes; };
  const auto list = [&](blocking::Server& server, const Visitor& keep) {
    // With replicas, the first items of a server may all be copies.
    blocking::list_cold_keys(server, fleet_.settings().list.replicas == 1 ? most : 0, keep);
  };
  for (const ServerId id : servers_to_ask()) {
    if (is_done()) return;
    visit_server(id, list, [&](const ScannedItem& item, std::string_view key) {
      if (is_done()) return;
      ++count;
      bytes += key.size();
      visit(item, key);
    });
  }
}

std::vector<ServerId> KeyWalk::servers_to_ask() const {
  std::vector<ServerId> up;
  size_t out = 0;
  for (const ServerId id : fleet_.listed()) {
    if (known_.servers[id].standing == Standing::kUp) {
      up.push_back(id);
    } else if (++out == fleet_.settings().list.replicas && !fleet_.settings().misses_when_down) {
      throw xseg::Error(fmt::format("the server {} is down, so not all keys can be listed",
                                    xseg::quoted(fleet_.server(id).id)));
    }
  }
  return up;
}

void KeyWalk::visit_server(ServerId id, const Lister& list, const Visitor& visit) {
  const Server& given = fleet_.server(id);
  const blocking::Place place{.name = "the server " + xseg::quoted(given.id),
                              .addresses = {known_.servers[id].address},
                              .host = given.host,
                              .tls = fleet_.settings().tls,
                              .login = {}};
  blocking::KeyFile file;
  int64_t lag = 0;
  {
    blocking::Server server(place, waiter_);
    lag = clock_lag_of(server);
    list(server, [&](const ScannedItem& item, std::string_view key) { file.add(key, item); });
  }
  file.rewind();
  ScannedItem item{};
  for (std::string key; file.next(key, item);) {
    if (!counts_on(id, key)) continue;
    item.cas = item.cas == 0 ? 0 : item.cas + known_.servers[id].cas_shift;
    item.expiry = by_our_clock(item.expiry, lag);
    item.last_access = by_our_clock(item.last_access, lag);
    visit(item, key);
  }
  std::ranges::sort(visited_);
  sorted_ = std::ssize(visited_);
}

// A server that is being refilled gets what it lacks from the key's other servers. Then the key
// counts on whichever of them lists it first.
bool KeyWalk::counts_on(ServerId id, std::string_view key) {
  const Holders holders = fleet_.record().holders(key);
  if (!holders.has(id)) return false;
  const ServerId leader = *std::ranges::find(
      holders, Standing::kUp, [this](ServerId holder) { return known_.servers[holder].standing; });
  if (known_.servers[leader].refill_until <= began_) return id == leader;
  const uint64_t hash = xseg::hash_key(key, 0);
  if (std::binary_search(visited_.begin(), visited_.begin() + sorted_, hash)) return false;
  visited_.push_back(hash);
  return true;
}

}  // namespace proxy

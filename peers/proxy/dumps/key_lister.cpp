#include "peers/proxy/dumps/key_lister.hpp"

#include <fmt/format.h>

#include "peers/common/memcached/blocking/key_file.hpp"

namespace proxy {
namespace {

namespace blocking = memcached::blocking;
using items::ScannedItem;

constexpr size_t kMaxColdKeyBytes = size_t{2} << 20;

// How many seconds a backend's clock is behind ours. Up to two seconds are measuring error.
int64_t clock_lag_of(const blocking::Client& client) {
  const int64_t lag = std::time(nullptr) - int64_t{client.now()};
  return std::abs(lag) <= 2 ? 0 : lag;
}

xseg::Seconds by_our_clock(xseg::Seconds time, int64_t lag) {
  if (time == xseg::kNever) return time;
  return static_cast<xseg::Seconds>(std::clamp<int64_t>(time + lag, 1, UINT32_MAX));
}

}  // namespace

void KeyLister::list(const blocking::KeyVisitor& visit) {
  for (const BackendId id : backends_to_ask()) {
    if (!is_at_limit()) list_backend(id, visit);
  }
}

bool KeyLister::is_at_limit() const {
  if (!most_cold_) return false;
  return (*most_cold_ != 0 && listed_keys_ >= *most_cold_) || listed_bytes_ >= kMaxColdKeyBytes;
}

std::vector<BackendId> KeyLister::backends_to_ask() const {
  std::vector<BackendId> up;
  size_t out = 0;
  for (const BackendId id : backends_.listed()) {
    if (snapshot_.backends[id].health == Health::kUp) {
      up.push_back(id);
    } else if (++out == backends_.settings().list.replicas &&
               !backends_.settings().misses_when_down) {
      throw xseg::Error(fmt::format("the server {} is down, so not all keys can be listed",
                                    xseg::quoted(backends_.backend(id).id)));
    }
  }
  return up;
}

void KeyLister::list_backend(BackendId id, const blocking::KeyVisitor& visit) {
  const Backend& given = backends_.backend(id);
  const blocking::ConnectOptions options{.name = "the server " + xseg::quoted(given.id),
                                         .addresses = {snapshot_.backends[id].address},
                                         .host = given.host,
                                         .tls = backends_.settings().tls,
                                         .login = {}};
  blocking::KeyFile file;
  int64_t lag = 0;
  {
    blocking::Client client(options, waiter_);
    lag = clock_lag_of(client);
    const auto keep = [&](const ScannedItem& item, std::string_view key) { file.add(key, item); };
    if (most_cold_) {
      // With replicas, the first items of a backend may all be copies, so ask for all.
      list_cold_keys(client, backends_.settings().list.replicas == 1 ? *most_cold_ : 0, keep);
    } else {
      list_all_keys(client, waiter_, keep, [] {});
    }
  }
  file.rewind();
  ScannedItem item{};
  for (std::string key; !is_at_limit() && file.next(key, item);) {
    if (!is_listed_by(id, key)) continue;
    item.cas = item.cas == 0 ? 0 : item.cas + snapshot_.backends[id].cas_shift;
    item.expiry = by_our_clock(item.expiry, lag);
    item.last_access = by_our_clock(item.last_access, lag);
    ++listed_keys_;
    listed_bytes_ += key.size();
    visit(item, key);
  }
  std::ranges::sort(visited_);
  sorted_ = std::ssize(visited_);
}

// Whether a key that this backend has should be listed now. Normally only the key's leader lists
// it. But a leader that is being refilled may lack keys, so then the first holder that has the key
// lists it.
bool KeyLister::is_listed_by(BackendId id, std::string_view key) {
  const Holders holders = backends_.record().holders(key);
  if (!holders.has(id)) return false;
  const BackendId leader = *std::ranges::find(
      holders, Health::kUp, [this](BackendId holder) { return snapshot_.backends[holder].health; });
  if (snapshot_.backends[leader].refill_until <= began_) return id == leader;
  const uint64_t hash = xseg::hash_key(key, 0);
  if (std::binary_search(visited_.begin(), visited_.begin() + sorted_, hash)) return false;
  visited_.push_back(hash);
  return true;
}

}  // namespace proxy

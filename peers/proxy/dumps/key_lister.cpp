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
  const bool may_omit = backends_.settings().when_down == WhenDown::kMiss;
  if ((!snapshot_.routing || snapshot_.is_stuck) && !may_omit)
    throw xseg::Error("too few servers answer, so not all keys can be listed");
  std::vector<BackendId> up;
  size_t out = 0;
  for (const BackendId id : snapshot_.listed) {
    if (snapshot_[id].can_read()) {
      up.push_back(id);
    } else if (++out == snapshot_.routing->list().replicas && !may_omit) {
      throw xseg::Error(fmt::format("the server {} is down, so not all keys can be listed",
                                    xseg::quoted(snapshot_[id].backend->label())));
    }
  }
  return up;
}

void KeyLister::list_backend(BackendId id, const blocking::KeyVisitor& visit) {
  const Backend& given = *snapshot_[id].backend;
  const blocking::ConnectOptions options{.name = "the server " + xseg::quoted(given.label()),
                                         .addresses = {snapshot_[id].address},
                                         .host = given.host,
                                         .tls = backends_.settings().tls,
                                         .login = backends_.settings().login};
  blocking::KeyFile file;
  int64_t lag = 0;
  {
    blocking::Client client(options, waiter_);
    lag = clock_lag_of(client);
    const auto keep = [&](const ScannedItem& item, std::string_view key) { file.add(key, item); };
    if (most_cold_) {
      // With replicas, the first items of a backend may all be copies, so ask for all.
      // One more makes up for the proxies' own item.
      const bool is_limited = snapshot_.routing->list().replicas == 1 && *most_cold_ != 0;
      list_cold_keys(client, is_limited ? std::min<uint64_t>(*most_cold_, UINT32_MAX) + 1 : 0,
                     keep);
    } else {
      list_all_keys(client, waiter_, keep, [] {});
    }
  }
  file.rewind();
  ScannedItem item{};
  for (std::string key; !is_at_limit() && file.next(key, item);) {
    if (!is_listed_by(id, key)) continue;
    item.cas = item.cas == 0 ? 0 : item.cas + snapshot_.cas_shift(id);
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
// it. But while a holder is being refilled, a read tries them all, so the first that has the key
// lists it.
bool KeyLister::is_listed_by(BackendId id, std::string_view key) {
  const Holders holders = snapshot_.holders(key);
  if (!holders.has(id)) return false;
  const auto is_refilling = [this](BackendId each) { return snapshot_.is_refilling(each, began_); };
  if (std::ranges::none_of(holders, is_refilling))
    return id == snapshot_.readers(holders, false).front();
  const uint64_t hash = xseg::hash_key(key, 0);
  if (std::binary_search(visited_.begin(), visited_.begin() + sorted_, hash)) return false;
  visited_.push_back(hash);
  return true;
}

}  // namespace proxy

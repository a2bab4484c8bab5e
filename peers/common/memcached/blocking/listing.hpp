// Asks a server for its keys. Both functions throw xseg::Error if it refuses or breaks off. The
// times in an item are by the server's clock.

#pragma once

#include <functional>

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/blocking/client.hpp"

namespace memcached::blocking {

using KeyVisitor = std::function<void(const items::ScannedItem&, std::string_view key)>;

// Visits every item that is there throughout. It gives no `value_size`, and flags only from
// memcached 1.6.24 on. While the server cannot start, this calls `on_busy` and tries again.
//
// `visit` must never wait. The listing is `lru_crawler metadump hash`, since `metadump all` skips
// the items that are in use. But memcached holds locks while it waits for a slow reader, and then
// its clients hang. So keep the keys in a KeyFile, and work on them afterwards.
void list_all_keys(Client& client, Waiter& waiter, const KeyVisitor& visit,
                   const std::function<void()>& on_busy);

// Visits what `stats cachedump` shows of each size class, with `value_size` and `expiry` only.
// memcached shows at most `most` items of a class, or 2 MiB of lines if that is zero, and only
// those in its cold queue.
void list_cold_keys(Client& client, uint64_t most, const KeyVisitor& visit);

}  // namespace memcached::blocking

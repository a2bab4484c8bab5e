// Lists a server's keys. Each function throws xseg::Error if the server refuses, or ends its list
// early. The times in an item are on the server's clock.

#pragma once

#include <functional>

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/blocking/client.hpp"

namespace memcached::blocking {

using KeyVisitor = std::function<void(const items::ScannedItem&, std::string_view key)>;

// Visits every item that exists for the whole listing. Items have no `value_size`, and have flags
// only from memcached 1.6.24 on. While the server's crawler is busy, this calls `on_busy` and
// retries.
//
// `visit` must never block. The listing uses `lru_crawler metadump hash`, because `metadump all`
// skips items that are in use. But memcached holds locks while it waits for a slow reader, and its
// clients then hang. So collect the keys in a KeyFile, and process them afterwards.
void list_all_keys(Client& client, Waiter& waiter, const KeyVisitor& visit,
                   const std::function<void()>& on_busy);

// As `list_all_keys`, for the whole ring of which the server is a node. It uses `lru_crawler
// mgdump`, so items have only their `key_size`. A key whose cell moves meanwhile may come twice.
void list_ring_keys(Client& client, Waiter& waiter, const KeyVisitor& visit,
                    const std::function<void()>& on_busy);

// Visits what `stats cachedump` shows of each size class, with `value_size` and `expiry` only.
// memcached shows at most `most` items of a class, or 2 MiB of lines if that is zero, and only
// those in its cold queue.
void list_cold_keys(Client& client, uint64_t most, const KeyVisitor& visit);

}  // namespace memcached::blocking

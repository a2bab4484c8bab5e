#pragma once

#include "peers/common/memcached/blocking/client.hpp"
#include "peers/common/memcached/blocking/key_file.hpp"
#include "peers/common/memcached/blocking/listing.hpp"
#include "tools/transfer/progress.hpp"

namespace skerry::transfer {

using memcached::blocking::Client;
using memcached::blocking::KeyFile;
using memcached::blocking::Waiter;

enum class Scope : uint8_t { kServer, kWholeRing };

bool is_ring_node(Client& server);

// Lists the source's keys, as memcached::blocking::list_all_keys does. `visit` must never block.
void visit_keys(Client& source, Scope scope, Waiter& waiter,
                const memcached::blocking::KeyVisitor& visit, const std::function<void()>& on_busy);

// Reads the source's whole list of keys at full speed, and returns it rewound. Each entry has the
// item's size as a uint32_t, which is zero in the list of a whole ring. Throws xseg::Error.
KeyFile list_keys(Client& source, Scope scope, Progress& progress, Waiter& waiter);

}  // namespace skerry::transfer

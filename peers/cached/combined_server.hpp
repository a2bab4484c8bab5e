#pragma once

#include "peers/cached/blocks/block_cache.hpp"
#include "peers/cached/items/write_through_server.hpp"

namespace cached {

// Makes one thread of a cached that caches both the items and the objects of a store. `flushes` and
// `blocks` must outlive the result.
std::unique_ptr<xseg::Peer> make_combined_server(const SharedItems& items, FlushTracker& flushes,
                                                 BlockCache& blocks, unsigned thread);

}  // namespace cached

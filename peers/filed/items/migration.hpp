#pragma once

#include "peers/filed/items/item_log.hpp"
#include "peers/filed/store_folder.hpp"

namespace filed {

// Moves the items of a store of version 1 or 2, which has a file for each in its folder `items`,
// into the log, and removes that folder. Does nothing if there is none. Items whose sequence number
// is at most `flushed_up_to` are dropped.
//
// A file is removed only once its item is committed, so the next start finishes a migration that
// was interrupted. Call it before any command has run. Throws xseg::Error.
void migrate_item_files(const StoreFolder& root, ItemLog& log, uint64_t flushed_up_to,
                        xseg::Seconds now);

}  // namespace filed

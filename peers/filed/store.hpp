#pragma once

#include "peers/filed/items/item_store.hpp"
#include "peers/filed/objects/object_files.hpp"
#include "peers/filed/thread_pool.hpp"

namespace filed {

// The open store, which all of filed's threads share.
struct Store {
  // `own_root` must be locked already. Throws xseg::Error.
  Store(StoreFolder& own_root, const Settings& own_settings, const xseg::Segment& segment,
        LossMarker& marker);

  // Syncs everything, records a clean stop in the superblock, and unlocks the store. Call it once
  // no thread uses the store. Throws xseg::Error if the sync fails.
  void close();

  bool was_left_open;  // The previous run did not stop cleanly.
  StoreFolder& root;
  const Settings& settings;
  DiskQuota quota;
  ObjectFiles objects;
  ItemStore items;
  ThreadPool pool;
};

}  // namespace filed

#pragma once

#include "peers/filed/items/item_store.hpp"
#include "peers/filed/objects/object_files.hpp"
#include "peers/filed/workers.hpp"

namespace filed {

// What is durable before its reply. The rest is at the next flush, or at a clean stop.
enum class Sync : uint8_t { kItems, kAll, kNone };

struct Settings {
  std::string path;
  uint64_t most_bytes = 0;  // Zero is no bound.
  bool is_direct = false;
  Sync sync{};
  bool tries_ring = false;
  size_t open_files = 64;  // For each thread.
  ItemRules items;
};

// What filed's threads have in common, from when the store is locked. Throws xseg::Error.
struct Store {
  Store(Root& own_root, const Settings& own_settings, const xseg::Segment& segment,
        LossMarker& marker);

  // Once no thread uses it: makes everything durable, and says so in the ledger. Throws
  // xseg::Error if that fails.
  void close();

  bool was_left_open;
  Root& root;
  const Settings& settings;
  Space space;
  ObjectFiles objects;
  ItemStore items;
  Workers workers;
};

}  // namespace filed

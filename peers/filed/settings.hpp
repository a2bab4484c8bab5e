#pragma once

#include "xseg/settings/config.hpp"

namespace filed {

// --backing-sync: which changes are durable before their reply. The others become durable at the
// next flush, or at a clean stop.
enum class Sync : uint8_t { kItems, kAll, kNone };

// The values of the flags in manifest.hpp. Construct it as `Settings{config}`.
struct Settings {
  xseg::Config config;
  std::string path = config.text("backing");
  uint64_t most_bytes = config.number("backing-size");  // Zero is no limit.
  bool is_direct = config.has("direct-io");
  Sync sync = config.choice<Sync>("backing-sync");
  bool tries_uring = config.text("io-engine") == "auto";
  size_t largest_value = config.number("max-item-size");
  bool evicts = !config.has("disable-evictions");
  bool shows_cas = !config.has("disable-cas");
  size_t open_files = 0;  // For each thread. Set from the process's limit, before the store opens.
};

}  // namespace filed

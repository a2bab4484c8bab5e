#pragma once

#include <cstdint>

namespace frontend::watch {

// The kinds of lines that a watcher can ask for. The numbers are part of the hand-over format.
enum Kind : uint32_t {
  kFetchers = 1,
  kMutations = 2,
  kDeletions = 4,
  kEvictions = 8,
  kConnections = 16,
  kMalformed = 32,
  kNotices = 64,  // Every watcher gets these: they are about the watcher itself.
};
constexpr uint32_t kOfItems = kFetchers | kMutations | kDeletions;

// What a watcher starts from, and all that another process needs to continue it.
struct State {
  bool operator==(const State&) const = default;

  uint32_t kinds = 0;            // Zero for a connection that is not a watcher.
  uint64_t last_gid = 0;         // Later lines have higher numbers.
  uint64_t eviction_cursor = 0;  // See items::kEvictionsTopic.
};

}  // namespace frontend::watch

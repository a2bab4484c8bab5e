#pragma once

#include <array>
#include <string_view>

#include "xtypes/xcache/stats.hpp"

namespace cached {

// They follow the counters of its items. Only a cached before a store has more than the first.
enum class Counter : uint8_t {
  kLimitBytes = xtypes::kCacheStatFields.size(),
  kObjects,
  kBuckets,
  kItemLoads,  // This is the first that is no gauge.
  kReadHits,
  kReadMisses,
  kLoads,
  kWritesHeld,
  kWritesPassed,
  kWaitsForRoom,
  kFlushes,
  kFlushWrites,
  kFlushFailures,
  kEvictedBuckets,
};
constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"limit_bytes", "objects", "buckets", "item_loads", "read_hits", "read_misses", "loads",
     "writes_held", "writes_passed", "waits_for_room", "flushes", "flush_writes", "flush_failures",
     "evicted_buckets"});
constexpr uint64_t kGauges = (uint64_t{1} << static_cast<unsigned>(Counter::kItemLoads)) - 1;
constexpr uint64_t kOnlyRise =
    (uint64_t{1} << xtypes::kCacheStatFields.size()) - (uint64_t{1} << xtypes::kCacheLevels);

}  // namespace cached

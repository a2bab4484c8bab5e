#pragma once

#include <algorithm>
#include <array>

#include "xseg/counters.hpp"
#include "xtypes/xcache/stats.hpp"

namespace cached {

// Every cached publishes these, after the Xcache's statistics.
inline constexpr auto kItemCounters = std::to_array<xseg::CounterInfo>({
    {"limit_bytes", "bytes", "The memory that items and their index may use.",
     xseg::CounterKind::kLevel},
});
// Only a cached in front of a store or a proxy publishes these too.
inline constexpr auto kStoreCounters = std::to_array<xseg::CounterInfo>({
    {"objects", "objects", "Objects that have buckets in the cache.", xseg::CounterKind::kLevel},
    {"buckets", "buckets", "Buckets that hold data.", xseg::CounterKind::kLevel},
    {"item_loads", "requests", "Reads of items that went to the store."},
    {"read_hits", "requests", "Reads of objects that were answered from memory."},
    {"read_misses", "requests", "Reads of objects that needed the store."},
    {"loads", "requests", "Reads sent to the store to fill buckets."},
    {"writes_buffered", "requests", "Writes that were acknowledged before the store had them."},
    {"writes_forwarded", "requests",
     "Writes that went to the store before they were acknowledged."},
    {"waits_for_space", "requests", "Times that a write waited for dirty buckets to be flushed."},
    {"flushes", "flushes", "Flushes of an object's dirty buckets that succeeded."},
    {"flush_writes", "requests", "Writes that flushes sent to the store."},
    {"flush_failures", "flushes", "Flushes of an object's dirty buckets that failed."},
    {"evicted_buckets", "buckets", "Buckets that were evicted to free space."},
});

// All three, in that order.
inline constexpr auto kCounters = [] {
  std::array<xseg::CounterInfo,
             xtypes::kCacheStatFields.size() + kItemCounters.size() + kStoreCounters.size()>
      all{};
  auto* next = all.begin();
  for (const auto& [name, member, unit, help, is_level] : xtypes::kCacheStatFields)
    *next++ = {name, unit, help,
               is_level ? xseg::CounterKind::kLevel : xseg::CounterKind::kKeptCount};
  std::ranges::copy(kStoreCounters, std::ranges::copy(kItemCounters, next).out);
  return all;
}();
using Counter = xseg::CounterIn<kCounters>;

}  // namespace cached

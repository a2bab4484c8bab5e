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

// Only a cached with a flash tier publishes these too. They have the names that `stats` shows.
inline constexpr auto kFlashCounters = std::to_array<xseg::CounterInfo>({
    {"extstore_objects_used", "items", "Items on flash.", xseg::CounterKind::kLevel},
    {"extstore_bytes_used", "bytes", "Flash used by live items.", xseg::CounterKind::kLevel},
    {"extstore_index_bytes", "bytes", "Memory used by the index of the items on flash.",
     xseg::CounterKind::kLevel},
    {"get_extstore", "gets", "Gets that were answered from flash.", xseg::CounterKind::kKeptCount},
    {"recache_from_extstore", "items", "Items that came back from flash to memory.",
     xseg::CounterKind::kKeptCount},
    {"badcrc_from_extstore", "items", "Items on flash that were damaged.",
     xseg::CounterKind::kKeptCount},
    {"extstore_objects_evicted", "items", "Live items that were evicted from flash.",
     xseg::CounterKind::kKeptCount},
    {"extstore_limit_maxbytes", "bytes", "The size of the flash files.", xseg::CounterKind::kLevel},
    {"extstore_failed_writes", "writes", "Writes to flash that the disk refused.",
     xseg::CounterKind::kKeptCount},
    {"extstore_stalled", "tiers", "1 while the flash tier's disk does not answer.",
     xseg::CounterKind::kLevel},
});

// How many counters every cached has. Either of the other two tables may follow them.
inline constexpr size_t kCommonCounters = xtypes::kCacheStatFields.size() + kItemCounters.size();

// Those of a cached in front of a store.
inline constexpr auto kCounters = [] {
  std::array<xseg::CounterInfo, kCommonCounters + kStoreCounters.size()> all{};
  auto* next = all.begin();
  for (const auto& [name, member, unit, help, is_level] : xtypes::kCacheStatFields)
    *next++ = {name, unit, help,
               is_level ? xseg::CounterKind::kLevel : xseg::CounterKind::kKeptCount};
  std::ranges::copy(kStoreCounters, std::ranges::copy(kItemCounters, next).out);
  return all;
}();
using Counter = xseg::CounterIn<kCounters>;

}  // namespace cached

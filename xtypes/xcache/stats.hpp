#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace xtypes {

struct CacheStats {
  // Current values.
  uint64_t items = 0;
  uint64_t item_bytes = 0;  // With headers and padding.
  uint64_t index_bytes = 0;
  // Since the cache was made.
  uint64_t stored = 0;
  uint64_t evicted = 0;
  uint64_t evicted_unfetched = 0;
  uint64_t evicted_with_expiry = 0;
  uint64_t expired = 0;
  uint64_t expired_unfetched = 0;
  uint64_t found_expired = 0;  // Of `expired`, those that a lookup came upon.
  uint64_t moved_bytes = 0;

  CacheStats& operator+=(const CacheStats& other);
};

// How long items have gone unused, in seconds.
struct CacheAges {
  uint32_t oldest = 0;        // Of those that are next to be evicted.
  uint32_t last_evicted = 0;  // Of the item that was evicted last, at that time.
};

// The items of one PrefixReserve.
struct ReserveStats {
  std::string_view prefix;  // Valid as long as the cache.
  uint64_t reserved_bytes;
  uint64_t used_bytes = 0;  // With long headers, padding and index entries.
  uint64_t items = 0;
  uint64_t evicted = 0;  // Since the cache was opened.
};

struct CacheStatField {
  std::string_view name;
  uint64_t CacheStats::*member;
  std::string_view unit;
  std::string_view help;
  bool is_level = false;  // A gauge, which can fall.
};

constexpr auto kCacheStatFields = std::to_array<CacheStatField>({
    {"items", &CacheStats::items, "items", "Items in memory.", true},
    {"item_bytes", &CacheStats::item_bytes, "bytes", "Memory used by items, with their headers.",
     true},
    {"index_bytes", &CacheStats::index_bytes, "bytes", "Memory used by the index.", true},
    {"stored", &CacheStats::stored, "items", "Items that were stored."},
    {"evicted", &CacheStats::evicted, "items", "Live items that were evicted."},
    {"evicted_unfetched", &CacheStats::evicted_unfetched, "items", "Evicted items never read."},
    {"evicted_with_expiry", &CacheStats::evicted_with_expiry, "items",
     "Evicted items with an expiry."},
    {"expired", &CacheStats::expired, "items", "Expired items that were removed."},
    {"expired_unfetched", &CacheStats::expired_unfetched, "items", "Expired items never read."},
    {"found_expired", &CacheStats::found_expired, "items", "Expired items that a lookup found."},
    {"moved_bytes", &CacheStats::moved_bytes, "bytes", "Items copied to free their slabs."},
});
static_assert(sizeof(CacheStats) == kCacheStatFields.size() * sizeof(uint64_t));

inline CacheStats& CacheStats::operator+=(const CacheStats& other) {
  for (const CacheStatField& field : kCacheStatFields) this->*field.member += other.*field.member;
  return *this;
}

}  // namespace xtypes

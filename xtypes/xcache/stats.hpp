#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace xtypes {

struct CacheStats {
  // As things stand.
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
  uint32_t last_evicted = 0;  // When it was evicted.
};

struct CacheStatField {
  std::string_view name;
  uint64_t CacheStats::*member;
};

constexpr size_t kCacheLevels = 3;  // The first fields, which say how things stand.
constexpr std::array kCacheStatFields{
    CacheStatField{"items", &CacheStats::items},
    CacheStatField{"item_bytes", &CacheStats::item_bytes},
    CacheStatField{"index_bytes", &CacheStats::index_bytes},
    CacheStatField{"stored", &CacheStats::stored},
    CacheStatField{"evicted", &CacheStats::evicted},
    CacheStatField{"evicted_unfetched", &CacheStats::evicted_unfetched},
    CacheStatField{"evicted_with_expiry", &CacheStats::evicted_with_expiry},
    CacheStatField{"expired", &CacheStats::expired},
    CacheStatField{"expired_unfetched", &CacheStats::expired_unfetched},
    CacheStatField{"found_expired", &CacheStats::found_expired},
    CacheStatField{"moved_bytes", &CacheStats::moved_bytes},
};
static_assert(sizeof(CacheStats) == kCacheStatFields.size() * sizeof(uint64_t));

inline CacheStats& CacheStats::operator+=(const CacheStats& other) {
  for (const CacheStatField& field : kCacheStatFields) this->*field.member += other.*field.member;
  return *this;
}

}  // namespace xtypes

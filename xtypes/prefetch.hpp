#pragma once

#include <cstddef>

namespace xtypes {

// Starts loading the cache line at an address, which need not be valid.
inline void prefetch(const void* address) {
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches to have no effect, and drops the calls to it.
  asm volatile("");
}

// Starts loading the cache lines of a range, which need not be valid.
inline void prefetch(const char* start, size_t bytes) {
  for (size_t at = 0; at < bytes; at += 64) prefetch(start + at);
}

}  // namespace xtypes

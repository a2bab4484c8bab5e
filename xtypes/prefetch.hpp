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

// Loads the cache lines of a valid range, and discards what it reads. Some processors drop a
// prefetch that misses the TLB, but none drops a load. Loads overlap only as far as the processor
// runs ahead, so call this in a loop that does nothing else.
inline void touch(const char* start, size_t bytes) {
  // What it reads may be changing, and ThreadSanitizer cannot know that it is discarded.
#ifndef __SANITIZE_THREAD__
  for (size_t at = 0; at < bytes; at += 64)
    static_cast<void>(*static_cast<const volatile char*>(start + at));
#else
  prefetch(start, bytes);
#endif
}

}  // namespace xtypes

#pragma once

// Checksums for a cache that nobody has open. They take no memory of their own, and no time while
// the cache is in use.
//
// Each slab of records has one in its Slab. Each shard has one of its state, and one of its index's
// pages and of which slabs it owns. All depend on the header's, so a page that is left from an
// earlier run does not pass. Whoever keeps the memory stores the header's checksum, and knows
// whether the others are current.

#include <span>
#include <vector>

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// Of all but the OpenState. It is never zero.
uint64_t checksum_of(const CacheHeader& header, Hasher hasher);

// Reads all the records and the index. The cache can still be opened if this is cut short.
void write_checksums(const Tables& tables, Hasher hasher);
// Call this once the checksums are no longer taken to be current.
void clear_checksums(const Tables& tables);

// What does not match its checksum.
struct Mismatches {
  std::vector<SlabId> slabs;
  std::vector<bool> states;    // By shard.
  std::vector<bool> contents;  // By shard. It is true if the shard's state or any slab is wrong.
};

// The header must be sound, and the rest may hold anything. It changes nothing.
Mismatches verify_checksums(const Tables& tables, Hasher hasher);

}  // namespace xtypes

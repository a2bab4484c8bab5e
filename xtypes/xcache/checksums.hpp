#pragma once

// Checksums for a closed cache. They take no memory of their own, and no time while the cache is in
// use.
//
// Each slab of records has a checksum in its Slab. Each shard has one for its state, and one for
// its index's pages and the set of slabs that it owns. All are seeded with the header's checksum,
// so a page that is left from an earlier run does not pass. The owner of the memory stores the
// header's checksum, and tracks whether the others are current.

#include <span>
#include <vector>

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// Returns the checksum of the header without its OpenState. It is never zero.
uint64_t checksum_of(const CacheHeader& header, Hasher hasher);

// Computes and stores all checksums, which reads every record and the index. The cache can still be
// opened if this is interrupted.
void write_checksums(const Tables& tables, Hasher hasher);
// Zeroes the shards' checksums. Call it once they no longer count as current.
void clear_checksums(const Tables& tables);

// What does not match its checksum.
struct Mismatches {
  std::vector<SlabId> slabs;
  std::vector<bool> states;    // By shard.
  std::vector<bool> contents;  // By shard. It is true if the shard's state or any slab is wrong.
};

// Returns what does not match its checksum, and changes nothing. The header must be intact. The
// rest of the memory may hold anything.
Mismatches verify_checksums(const Tables& tables, Hasher hasher);

}  // namespace xtypes

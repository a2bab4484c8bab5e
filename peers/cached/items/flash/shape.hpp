#pragma once

#include <cstdint>
#include <vector>

#include "peers/common/flash/files.hpp"

namespace cached {

// The sizes of a flash tier's parts, which follow from the settings.
struct FlashShape {
  static constexpr size_t kMaxRegions = 256;

  // `slab_bytes` is that of the Xcache.
  FlashShape(std::vector<flash::File> its_files, size_t largest_value, unsigned its_writers,
             size_t slab_bytes);

  // Throws xseg::UsageError if the files, or `memory_bytes`, are too small for such a tier.
  // The reserves need `for_reserves` of that memory.
  void check(size_t memory_bytes, size_t for_reserves) const;
  // Returns the regions' places. Neighbours are in different files, where that is possible.
  std::vector<flash::Place> places() const;
  // Returns a number that differs if the files' sizes do.
  uint64_t signature() const;
  // Returns the fewest regions with which a tier works.
  size_t least_regions() const;

  std::vector<flash::File> files;
  unsigned writers;
  size_t largest_record;
  // What a store may evict beyond its own size, since whole slabs and whole items are evicted.
  size_t margin_bytes;
  size_t buffer_bytes;   // Of the write buffer. It is a whole number of slabs.
  unsigned align_shift;  // Records are aligned, so that 32 bits can address them.
  uint64_t region_bytes;
};

}  // namespace cached

#pragma once

// What a flash tier keeps in the slabs that the Xcache lends it. So all of it is in the file of
// items. The flash files hold only records (peers/common/item_log/record.hpp), which have no
// meaning without it.

#include <array>
#include <atomic>
#include <bit>
#include <cassert>

#include "peers/cached/items/flash/shape.hpp"
#include "xtypes/xcache/record.hpp"

namespace cached {

// What a lent slab holds. A slab's label is this, and in the low half its number among its like.
enum class FlashPart : uint32_t { kState = 1, kIndexState, kBuffer, kIndexPage };

constexpr uint64_t label_of(FlashPart part, size_t number = 0) {
  return uint64_t{static_cast<uint32_t>(part)} << 32 | number;
}

// An item's entry in the index. With the tag beside it, it has xtypes::LowerTier::kHashBits.
struct FlashEntry {
  // Sizes go in eight steps from one power of two to the next.
  static constexpr uint64_t bytes_of_class(uint64_t size_class) {
    return (8 + size_class % 8) << (size_class / 8);
  }
  // Returns the lowest class that holds a record of this size, which is over 8 bytes.
  static constexpr uint64_t class_for(uint64_t bytes) {
    assert(bytes > 8);
    const uint64_t shift = std::bit_width(bytes - 1) - 4;
    return 8 * shift + ((bytes - 1) >> shift) - 7;
  }
  static FlashEntry of(xtypes::WideRef ref) { return std::bit_cast<FlashEntry>(ref); }

  xtypes::WideRef ref() const { return std::bit_cast<xtypes::WideRef>(*this); }
  uint64_t most_bytes() const { return bytes_of_class(size_class); }
  uint64_t least_bytes() const { return bytes_of_class(size_class - 1U) + 1; }

  uint32_t low_hash : 24;
  uint32_t size_class : 8;
  uint32_t address;  // In units of the alignment, as if the regions lay side by side.
};

// One stretch of the files. It is filled from front to back, and then freed as a whole.
struct FlashRegion {
  // The items whose time to live was within one range, when they were written.
  struct ExpiryClass {
    uint64_t bytes;
    xtypes::Seconds last_expiry;
  };
  static constexpr size_t kExpiryClasses = 8;

  // Positions count all bytes that were ever appended to the log, from 1.
  uint64_t start;  // Zero if the region is free.
  uint64_t end;    // It has no meaning while the region is open.
  std::array<ExpiryClass, kExpiryClasses> expiries;
};

// Counts since the tier was made.
struct FlashCounts {
  using Count = std::atomic<uint64_t>;

  Count gets, misses, damaged, recached;
  Count records_read, bytes_read, records_written, bytes_written;
  Count evicted, evicted_bytes, expired, rescued, lost;
  Count regions_opened, regions_evicted, regions_reclaimed, failed_writes;
};

struct FlashState {
  // Covers these layouts, and the records in the files.
  static constexpr uint64_t kVersion = 1;

  uint64_t version;    // Zero until the tier is complete.
  uint64_t salt;       // A record's salt is this, plus its position.
  uint64_t signature;  // These three are the FlashShape's.
  uint64_t region_bytes;
  uint64_t buffer_bytes;
  std::atomic<uint64_t> head;     // The position of the next record.
  std::atomic<uint64_t> written;  // The write buffer has all records from this position on.
  uint64_t open_region;
  std::array<bool, FlashShape::kMaxRegions> was_filled;  // So the disk has space for the region.
  alignas(64) FlashCounts counts;
  alignas(64) std::array<FlashRegion, FlashShape::kMaxRegions> regions;
};
static_assert(sizeof(FlashState) <= 64 << 10, "It has to fit in a slab.");

// Where an item on flash is.
struct FlashLocation {
  uint64_t hash;
  FlashEntry entry;
  unsigned region;
  uint64_t offset;  // In the region.
  uint64_t position;
};

}  // namespace cached

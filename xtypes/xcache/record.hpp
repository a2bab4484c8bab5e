#pragma once

// The records that fill a slab, back to back, each padded to the granule.
//
//   item:   ItemHeader [Chain] [flags] key value-or-its-first-piece
//   chunk:  ChunkHeader a-further-piece
//
// A change to these layouts needs a new CacheHeader::kVersion.

#include <cstddef>
#include <cstdint>

#include "xtypes/xhash.hpp"

namespace xtypes {

// Unix time.
using Seconds = uint32_t;
// The expiry of an item that does not expire.
constexpr Seconds kNever = 0;

constexpr bool has_expired(Seconds expiry, Seconds now) {
  return expiry != kNever && expiry <= now;
}

// Bits that an item carries apart from its flags. The cache stores them for its callers.
enum Mark : uint8_t {
  kFetched = 1,    // It has been read.
  kStale = 2,      // It was invalidated, and should be recached.
  kWon = 4,        // A client has won the right to recache it.
  kBinaryKey = 8,  // Its key was given in base64.
};

struct alignas(4) RecordHeader {
  static constexpr unsigned kMaxReads = 3;
  static constexpr size_t kMaxBytes = size_t{1} << 14;

  bool is_item() const { return key_size != 0; }

  uint16_t bytes : 15;  // Without padding.
  bool dead : 1;
  uint8_t key_size;  // Zero in a chunk.
  bool chained : 1;
  bool has_flags : 1;
  uint8_t reads : 2;  // Each read lets the item survive one eviction of its slab.
  uint8_t marks : 4;
};
static_assert(sizeof(RecordHeader) == 4);

struct [[gnu::packed, gnu::aligned(4)]] ItemHeader {
  RecordHeader record;
  Seconds expiry;
  Seconds last_access;
  uint64_t cas;
};
static_assert(sizeof(ItemHeader) == 20 && offsetof(ItemHeader, cas) == 12);

// Returns whether another read at this time would leave the header as it is.
constexpr bool has_all_read_marks(const ItemHeader& header, Seconds now) {
  return (header.record.marks & kFetched) != 0 && header.record.reads == RecordHeader::kMaxReads &&
         header.last_access >= now;
}

// Tells the writer that a Reader has read an item.
struct ReadMark {
  uint64_t hash;
  uint32_t cas;  // The low half, which tells the item from others with its hash.
  Seconds time;
};
static_assert(sizeof(ReadMark) == 16);

struct Chain {
  Ref next;
  uint32_t value_size;
};
static_assert(sizeof(Chain) == 8);

struct ChunkHeader {
  RecordHeader record;
  Ref previous;
  Ref next;
};
static_assert(sizeof(ChunkHeader) == 12);

// Turns Refs into addresses in this process.
class Records {
 public:
  Records(std::byte* base, uint32_t granule_shift) : base_(base), shift_(granule_shift) {}

  size_t offset_of(Ref ref) const { return size_t{static_cast<uint32_t>(ref)} << shift_; }
  Ref ref_at(size_t offset) const { return static_cast<Ref>(offset >> shift_); }

  Ref ref_of(const char* bytes) const {
    return ref_at(static_cast<size_t>(reinterpret_cast<const std::byte*>(bytes) - base_));
  }

  char* bytes(Ref ref) const { return reinterpret_cast<char*>(base_ + offset_of(ref)); }
  RecordHeader& header(Ref ref) const { return *reinterpret_cast<RecordHeader*>(bytes(ref)); }
  ItemHeader& item(Ref ref) const { return *reinterpret_cast<ItemHeader*>(bytes(ref)); }
  ChunkHeader& chunk(Ref ref) const { return *reinterpret_cast<ChunkHeader*>(bytes(ref)); }
  Chain& chain(Ref ref) const { return *reinterpret_cast<Chain*>(&item(ref) + 1); }

  // Returns the chunk that follows an item or a chunk, or kNone.
  Ref next(Ref ref) const {
    if (!header(ref).is_item()) return chunk(ref).next;
    return header(ref).chained ? chain(ref).next : Ref::kNone;
  }
  // Returns the field in which a chunk or a chained item stores its next chunk.
  Ref& link(Ref ref) const { return header(ref).is_item() ? chain(ref).next : chunk(ref).next; }

 private:
  std::byte* base_;
  uint32_t shift_;
};

}  // namespace xtypes

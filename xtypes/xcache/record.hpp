#pragma once

// The records that fill a slab, back to back, each padded to the granule.
//
//   item:        ItemHeader [Chain] [flags] key value-or-its-first-piece
//   small item:  ShortHeader [flags] key value
//   chunk:       ChunkHeader a-further-piece
//
// A change to these layouts needs a new CacheHeader::kVersion.

#include <cstddef>
#include <cstdint>
#include <cstring>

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
  // Bits of `size_code`, beside a size below both.
  static constexpr unsigned kShort = 1U << 14;
  static constexpr unsigned kShortWithExpiry = 1U << 13;

  bool is_item() const { return key_size != 0; }
  // Returns whether the record starts with a ShortHeader.
  bool is_short() const { return size_code > kMaxBytes; }
  // Returns the record's size, without padding.
  size_t bytes() const { return is_short() ? size_code % kShortWithExpiry : size_code; }
  // The next three are for items.
  bool has_expiry_field() const { return !is_short() || (size_code & kShortWithExpiry) != 0; }
  size_t header_bytes() const;
  size_t key_offset() const;

  uint16_t size_code : 15;
  bool dead : 1;
  uint8_t key_size;  // Zero in a chunk.
  bool chained : 1;
  bool has_flags : 1;
  uint8_t reads : 2;  // Each read lets the item survive one eviction of its slab.
  uint8_t marks : 4;
};
static_assert(sizeof(RecordHeader) == 4);

// The long form of an item's header. It is also the form in which either kind is handled.
struct [[gnu::packed, gnu::aligned(4)]] ItemHeader {
  RecordHeader record;
  Seconds expiry;
  Seconds last_access;
  uint64_t cas;
};
static_assert(sizeof(ItemHeader) == 20 && offsetof(ItemHeader, cas) == 12);

// The header of a small item whose CAS the cache has issued.
struct [[gnu::packed, gnu::aligned(4)]] ShortHeader {
  // A larger item would gain under 1%, and be slower to copy when it needs the long form.
  static constexpr size_t kLargestRecord = 1024;

  RecordHeader record;
  uint64_t stamp;  // The CAS and the last access. See HeaderCodec.
  Seconds expiry;  // Left out if the item was stored with none.
};
static_assert(sizeof(ShortHeader) == 16 && offsetof(ShortHeader, expiry) == 12);

// Returns whether another read would change nothing but the item's last access.
constexpr bool is_read_count_saturated(RecordHeader record) {
  return (record.marks & kFetched) != 0 && record.reads == RecordHeader::kMaxReads;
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

inline size_t RecordHeader::header_bytes() const {
  if (!is_short()) return sizeof(ItemHeader);
  return has_expiry_field() ? sizeof(ShortHeader) : offsetof(ShortHeader, expiry);
}

inline size_t RecordHeader::key_offset() const {
  return header_bytes() + (chained ? sizeof(Chain) : 0) + (has_flags ? sizeof(uint32_t) : 0);
}

// Reads and writes the headers of one shard's items, in either form.
//
// A shard issues CAS values in equal steps, so the low 38 bits of a stamp count those steps from a
// base. The high 26 bits are the last access, modulo about two years.
class HeaderCodec {
 public:
  HeaderCodec() = default;
  // `first_cas` is the CAS of step zero, and a step is 2 to the power of `step_shift`.
  HeaderCodec(uint64_t first_cas, unsigned step_shift)
      : first_cas_(first_cas), step_shift_(step_shift) {}

  // Returns whether a ShortHeader can hold a CAS that the shard has issued.
  bool fits_short(uint64_t cas) const { return (cas - first_cas_) >> step_shift_ <= kStepsMask; }

  // These read the item at `bytes`, which starts with `record`. A short header's last access is
  // taken to be within two years before `now`.
  ItemHeader read(RecordHeader record, const char* bytes, Seconds now) const {
    return {record, expiry_in(record, bytes), last_access_in(record, bytes, now),
            cas_in(record, bytes)};
  }
  uint64_t cas_in(RecordHeader record, const char* bytes) const {
    if (!record.is_short()) return field<uint64_t>(bytes + offsetof(ItemHeader, cas));
    return first_cas_ + ((stamp_in(bytes) & kStepsMask) << step_shift_);
  }
  static Seconds last_access_in(RecordHeader record, const char* bytes, Seconds now) {
    if (!record.is_short()) return field<Seconds>(bytes + offsetof(ItemHeader, last_access));
    const Seconds latest = now + kClockSkew;
    return latest - (latest - static_cast<Seconds>(stamp_in(bytes) >> kStepsBits)) % kPeriod;
  }
  static Seconds expiry_in(RecordHeader record, const char* bytes) {
    const size_t at =
        record.is_short() ? offsetof(ShortHeader, expiry) : offsetof(ItemHeader, expiry);
    return record.has_expiry_field() ? field<Seconds>(bytes + at) : kNever;
  }

  // Stores a header in the form that its `record` names, which must be able to hold it.
  void write(const ItemHeader& header, char* bytes) const {
    if (!header.record.is_short()) {
      std::memcpy(bytes, &header, sizeof header);
      return;
    }
    const uint64_t steps = (header.cas - first_cas_) >> step_shift_;
    const ShortHeader stored{header.record, uint64_t{header.last_access} << kStepsBits | steps,
                             header.expiry};
    if (header.record.has_expiry_field()) {
      std::memcpy(bytes, &stored, sizeof stored);
    } else {
      std::memcpy(bytes, &stored, offsetof(ShortHeader, expiry));
    }
  }

 private:
  static constexpr unsigned kStepsBits = 38;
  static constexpr uint64_t kStepsMask = (uint64_t{1} << kStepsBits) - 1;
  static constexpr Seconds kPeriod = Seconds{1} << (64 - kStepsBits);
  // How far a last access may be ahead of a caller's time.
  static constexpr Seconds kClockSkew = Seconds{1} << 20;

  template <typename Number>
  static Number field(const char* bytes) {
    Number number = 0;
    std::memcpy(&number, bytes, sizeof number);
    return number;
  }
  static uint64_t stamp_in(const char* bytes) {
    return field<uint64_t>(bytes + offsetof(ShortHeader, stamp));
  }

  uint64_t first_cas_ = 0;
  unsigned step_shift_ = 0;
};

// Turns Refs into addresses in this process.
class Records {
 public:
  // Without the `codec` of a shard, the CAS of an item has no meaning.
  Records(std::byte* base, uint32_t granule_shift, HeaderCodec codec = {})
      : base_(base), shift_(granule_shift), codec_(codec) {}

  const HeaderCodec& codec() const { return codec_; }
  size_t offset_of(Ref ref) const { return size_t{static_cast<uint32_t>(ref)} << shift_; }
  Ref ref_at(size_t offset) const { return static_cast<Ref>(offset >> shift_); }

  Ref ref_of(const char* bytes) const {
    return ref_at(static_cast<size_t>(reinterpret_cast<const std::byte*>(bytes) - base_));
  }

  char* bytes(Ref ref) const { return reinterpret_cast<char*>(base_ + offset_of(ref)); }
  RecordHeader& header(Ref ref) const { return *reinterpret_cast<RecordHeader*>(bytes(ref)); }
  ChunkHeader& chunk(Ref ref) const { return *reinterpret_cast<ChunkHeader*>(bytes(ref)); }
  Chain& chain(Ref ref) const { return *reinterpret_cast<Chain*>(bytes(ref) + sizeof(ItemHeader)); }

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
  HeaderCodec codec_;
};

}  // namespace xtypes

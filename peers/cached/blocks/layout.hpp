#pragma once

// The layout of the bucket file, which holds the block cache: a BucketHeader, the ObjectIndex, a
// BucketRecord for each bucket, and the buckets. A bucket caches one aligned block of an object. It
// is invalid, valid (it has the store's bytes) or dirty (it has newer ones).
//
// Invariants, which hold wherever the process is killed:
//  1. A bucket's object, index and bytes are in place before one store makes it valid or dirty.
//  2. A valid bucket of the header's epoch has the store's bytes. A bucket of another epoch is
//     invalid, unless it is dirty.
//  3. A bucket is marked dirty before its bytes change, and valid again only once they are durable.
//  4. An object is in the object index for as long as any of its buckets is valid or dirty.
//
// The file has no state for "loading". The job that loads a block holds a turn on it, and allocates
// a bucket only when the bytes have arrived.

#include <array>
#include <atomic>
#include <string_view>

#include "xseg/layout/file.hpp"

namespace cached {

enum class WritePolicy : uint8_t { kThrough, kBack, kAround };
constexpr auto kWritePolicies =
    std::to_array<std::string_view>({"writethrough", "writeback", "writearound"});

// The sizes of a bucket file, which are fixed when it is made.
struct Shape {
  static constexpr uint32_t kMaxBuckets = (1U << 29) - 1;
  static constexpr uint32_t kLargestBucketBytes = 1U << 20;

  bool operator==(const Shape&) const = default;

  // An object's bytes beyond this many buckets are never cached.
  uint32_t buckets_per_object;
  uint32_t bucket_bytes;  // A power of two.
  uint32_t buckets;
  uint32_t objects;
};

struct BucketHeader {
  static constexpr uint32_t kVersion = 1;

  xseg::DirtyStamp start;
  Shape shape;
  uint64_t hash_seed;  // The object index's own, since the file may outlive its segment.
  std::atomic<uint32_t> epoch;
  std::atomic<WritePolicy> policy;
  // The last run's --write-policy. A live change of `policy` lasts until a run starts with a
  // different flag.
  WritePolicy policy_of_flag;
};
static_assert(sizeof(BucketHeader) == 56);

struct alignas(8) BucketState {
  static constexpr uint32_t kInvalid = 0;  // An epoch that no header has.

  bool is_dirty() const { return dirty_end != 0; }

  uint32_t epoch = kInvalid;
  // Zero for a clean bucket. Otherwise the end of the furthest write, within the bucket. The bytes
  // after it may lie beyond the end of the object, so a flush's last write stops there.
  uint32_t dirty_end = 0;
};

struct BucketRecord {
  BucketState state;
  uint32_t object;  // The object's number in the object index.
  uint32_t index;   // The block's position in the object.
};
static_assert(sizeof(BucketRecord) == 16);

}  // namespace cached

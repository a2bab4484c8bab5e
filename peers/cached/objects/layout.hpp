#pragma once

// The bucket file: a header, the catalog of objects, a record for each bucket, and the buckets.
//
// Invariants, which hold wherever the process is killed:
//  1. A bucket's object, index and bytes are in place before one store makes it valid or dirty.
//  2. A valid bucket of the header's epoch has the store's bytes. One of another epoch is invalid.
//  3. A bucket is marked dirty before its bytes change, and valid again only once they are durable.
//  4. An object is in the catalog for as long as any of its buckets is valid or dirty.
//
// A bucket that is loading has no place here: the job that loads it holds a turn on it, and takes a
// bucket only when the bytes have come.

#include "peers/common/storage/settings.hpp"
#include "xseg/layout/file.hpp"

namespace cached {

enum class WritePolicy : uint8_t { kThrough, kBack, kAround };
constexpr auto kWritePolicies =
    std::to_array<std::string_view>({"writethrough", "writeback", "writearound"});

struct Shape {
  static constexpr uint32_t kMostBuckets = storage::kMostBuckets;

  bool operator==(const Shape&) const = default;

  // Bytes of an object beyond these are never cached.
  uint32_t buckets_per_object;
  uint32_t bucket_bytes;  // A power of two.
  uint32_t buckets;
  uint32_t objects;
};

struct BucketHeader {
  static constexpr uint32_t kVersion = 1;

  xseg::DirtyStamp start;
  Shape shape;
  uint64_t hash_seed;  // Of the catalog. The file may outlive its segment.
  std::atomic<uint32_t> epoch;
  std::atomic<WritePolicy> policy;
  WritePolicy policy_of_flag;  // A live switch lasts until a run comes with another.
};
static_assert(sizeof(BucketHeader) == 56);

struct alignas(8) BucketState {
  static constexpr uint32_t kInvalid = 0;  // As an epoch.

  bool is_dirty() const { return dirty_end != 0; }

  uint32_t epoch = kInvalid;
  // How far writes reach in it. Only so much of it is sure to lie within the object's size.
  uint32_t dirty_end = 0;
};

struct BucketRecord {
  BucketState state;
  uint32_t object;
  uint32_t index;
};
static_assert(sizeof(BucketRecord) == 16);

}  // namespace cached

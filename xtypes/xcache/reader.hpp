#pragma once

#include <cstring>
#include <span>
#include <string_view>
#include <vector>

#include "xtypes/prefix_table.hpp"
#include "xtypes/xcache/item.hpp"
#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/lookup_group.hpp"
#include "xtypes/xcache/pin.hpp"

namespace xtypes {

// Reads the items of an Xcache that another process is changing. It takes no lock and stores
// nothing there, so the memory may be read-only, and neither side can make the other wait.
//
// A read notes its shard's sequence counter, copies the item, and checks that the counter was even
// and has not changed. tests/models/direct_read.pml is a model of that. Invariants of the writer:
//  1. An item is whole before a release store puts it in the index, and a copy of a chunk is whole
//     before a release store links it. So stores, deletes and moves need not change the counter.
//  2. A record that was once in the index or in a chain keeps its key and value until its slab is
//     freed. The counter changes after the last link to a slab is gone, and before it is freed.
//  3. The counter is odd while the index gains or loses a page or moves entries, while an item's
//     expiry, marks or CAS change in place, while an item is dropped to make room for its own
//     replacement, and while the cache is opened.
//  4. The header's `flush_at` is due from before a flush empties its first shard until after its
//     last.
//  5. A growth leaves the counters of the old geometry odd, until their slabs are used again. The
//     owner of the memory must have stopped the Readers of that geometry by then.
//  6. The counter changes between the drop of a flushed item and any rise of its slab's date. A
//     prefix is retired only after its items are dropped, so a read looks that up first.
//
// Until the check, whatever was read may be garbage. So every offset and size is checked against
// the memory before it is followed.
class Reader {
 public:
  enum class Outcome : uint8_t {
    kHit,
    kMiss,
    kDoubt,  // The writer got in the way, or has to drop an expired item first. Ask the writer.
  };
  // An item, without its key and value.
  struct Found {
    RecordHeader record;
    Seconds expiry;
    Seconds last_access;
    uint64_t cas;
    uint32_t flags;
    size_t value_size;
    // The rest is for `pin`.
    std::string_view first_piece;
    Ref first_chunk;
    unsigned shard;
    uint64_t sequence;
  };

  // `memory` is that of the Xcache, and must outlive the reader. It may hold anything.
  Reader(const std::byte* memory, Geometry geometry, uint64_t hash_seed);

  // Loads what the reads of a group will need.
  void prefetch(const LookupGroup& group) const {
    group.prefetch<256>(geometry_, records_,
                        [this](uint64_t hash) -> const Xhash& { return index_of(hash); });
  }

  // Reads an item as it was at one instant during the call. `room_for(size)` returns where to copy
  // a value of that size, or null to leave the value out. `found` and the value have a meaning only
  // after kHit.
  template <typename RoomFor>
  Outcome read(uint64_t hash, std::string_view key, Seconds now, Found& found,
               RoomFor room_for) const {
    found.shard = geometry_.shard_of(hash);
    ShardState& shard = *shards_[found.shard].state;
    found.sequence = std::atomic_ref(shard.sequence).load(std::memory_order_acquire);
    if (found.sequence % 2 != 0 || found.sequence == 0 || !is_readable(now)) return Outcome::kDoubt;

    uint64_t flush = 0;
    if (const SlabId table = std::atomic_ref(shard.prefixes).load(std::memory_order_acquire);
        table != SlabId::kNone) [[unlikely]] {
      flush = last_flush_of(key, table);
      if (flush == kUnknownFlush) return Outcome::kDoubt;
    }

    const char* record = nullptr;
    RecordHeader shape{};
    index_of(hash).find_unlocked(hash, geometry_.slabs, [&](Ref ref) {
      record = record_with(key, ref, shape);
      return record != nullptr;
    });
    if (record == nullptr || (flush != 0 && flush > date_of(record, shard)))
      return is_unchanged(found) ? Outcome::kMiss : Outcome::kDoubt;
    found.record = shape;
    found.expiry = HeaderCodec::expiry_in(shape, record);
    found.last_access = HeaderCodec::last_access_in(shape, record, now);
    found.cas = header_->codec_of(found.shard, geometry_.shards).cas_in(shape, record);
    if (has_expired(found.expiry, now)) return Outcome::kDoubt;

    const size_t key_at = shape.key_offset();
    const std::string_view first(record + key_at + key.size(), shape.bytes() - key_at - key.size());
    found.flags = 0;
    if (shape.has_flags) std::memcpy(&found.flags, record + key_at - 4, 4);
    found.value_size = first.size();
    found.first_piece = first;
    found.first_chunk = Ref::kNone;
    if (shape.chained) {
      if (shape.is_short()) return Outcome::kDoubt;
      Chain& chain = records_.chain(records_.ref_of(record));
      found.first_chunk = std::atomic_ref(chain.next).load(std::memory_order_acquire);
      found.value_size = std::atomic_ref(chain.value_size).load(std::memory_order_relaxed);
      // Validate the size before asking for that much room.
      if (found.value_size < first.size() || !is_unchanged(found)) return Outcome::kDoubt;
    }
    if (char* const room = room_for(found.value_size)) {
      std::memcpy(room, first.data(), first.size());
      if (shape.chained && !copy_chunks(found, room + first.size())) return Outcome::kDoubt;
    }
    return is_unchanged(found) ? Outcome::kHit : Outcome::kDoubt;
  }

  // Lists the pieces of the value that `read` has just found, and keeps them intact until `pin` is
  // released. Returns false if the writer got in the way, or if the value's slabs are more than a
  // fair share for one of `readers`, who may pin an eighth of the memory in all.
  bool pin(const Found& found, Pin& pin, unsigned readers,
           std::vector<std::string_view>& pieces) const;

 private:
  struct ShardView {
    ShardState* state;
    Xhash index;
  };

  static constexpr uint64_t kUnknownFlush = UINT64_MAX;

  // Returns the number of the last flush of a prefix of the key, or zero if none is pending.
  uint64_t last_flush_of(std::string_view key, SlabId table) const;
  uint64_t date_of(const char* record, ShardState& shard) const;
  const Xhash& index_of(uint64_t hash) const { return shards_[geometry_.shard_of(hash)].index; }
  bool fits(Ref ref, size_t bytes) const { return records_.offset_of(ref) + bytes <= bytes_; }
  bool is_readable(Seconds now) const {
    return std::atomic_ref(header_->magic).load(std::memory_order_acquire) ==
               CacheHeader::kFinished &&
           std::atomic_ref(header_->hash_seed).load(std::memory_order_relaxed) == hash_seed_ &&
           !has_expired(header_->flush_at.load(std::memory_order_acquire), now);
  }
  bool is_unchanged(const Found& found) const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return std::atomic_ref(shards_[found.shard].state->sequence).load(std::memory_order_relaxed) ==
           found.sequence;
  }
  // Returns the record if it lies within the memory and has this key, and otherwise null. Copies
  // its RecordHeader.
  const char* record_with(std::string_view key, Ref ref, RecordHeader& shape) const {
    if (!fits(ref, sizeof shape)) return nullptr;
    const char* const record = records_.bytes(ref);
    shape = std::atomic_ref(records_.header(ref)).load(std::memory_order_relaxed);
    const size_t key_at = shape.key_offset();
    const bool matches = shape.key_size == key.size() && fits(ref, shape.bytes()) &&
                         key_at + key.size() <= shape.bytes() &&
                         std::memcmp(record + key_at, key.data(), key.size()) == 0;
    return matches ? record : nullptr;
  }
  // Calls `visit(std::string_view)` for each piece of a value after its first. Returns false unless
  // the pieces add up to the value.
  template <typename Visit>
  bool for_each_chunk(const Found& found, Visit visit) const;
  bool copy_chunks(const Found& found, char* room) const;

  Geometry geometry_;
  size_t bytes_;
  uint64_t hash_seed_;
  CacheHeader* header_;
  Slab* slabs_;
  Records records_;
  std::vector<ShardView> shards_;
};

}  // namespace xtypes

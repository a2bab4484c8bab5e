#pragma once

#include <cstring>
#include <span>
#include <string_view>
#include <vector>

#include "xtypes/xcache/item.hpp"
#include "xtypes/xcache/layout.hpp"

namespace xtypes {

// Reads the items of an Xcache that another process is changing. It takes no lock and stores
// nothing, so the memory may be read-only, and neither side can make the other wait.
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
    ItemHeader header;
    uint32_t flags;
    size_t value_size;
  };

  // `memory` is that of the Xcache, and must outlive the reader. It may hold anything.
  Reader(std::span<const std::byte> memory, uint64_t hash_seed);

  // These are as in a Shard.
  void prefetch_bucket(uint64_t hash) const {
    index_of(hash).prefetch_unlocked(hash, geometry_.slabs);
  }
  void prefetch_item(uint64_t hash) const {
    index_of(hash).find_unlocked(hash, geometry_.slabs, [this](Ref ref) {
      if (fits(ref, 1)) prefetch(records_.bytes(ref), 256);
      return true;
    });
  }

  // Reads an item as it was at one instant during the call. `room_for(size)` returns where to copy
  // a value of that size, or null to leave the value out. `found` and the value have a meaning only
  // after kHit.
  template <typename RoomFor>
  Outcome read(uint64_t hash, std::string_view key, Seconds now, Found& found,
               RoomFor room_for) const {
    const std::atomic_ref sequence(*shards_[geometry_.shard_of(hash)].sequence);
    const uint64_t before = sequence.load(std::memory_order_acquire);
    const auto is_unchanged = [&] {
      std::atomic_thread_fence(std::memory_order_acquire);
      return sequence.load(std::memory_order_relaxed) == before;
    };
    if (before % 2 != 0 || before == 0 || !is_readable(now)) return Outcome::kDoubt;

    const char* record = nullptr;
    index_of(hash).find_unlocked(hash, geometry_.slabs, [&](Ref ref) {
      record = record_with(key, ref, found.header);
      return record != nullptr;
    });
    if (record == nullptr) return is_unchanged() ? Outcome::kMiss : Outcome::kDoubt;
    if (has_expired(found.header.expiry, now)) return Outcome::kDoubt;

    const RecordHeader shape = found.header.record;
    const size_t key_at = Item::prefix_bytes(shape.chained, shape.has_flags);
    const std::string_view first(record + key_at + key.size(), shape.bytes - key_at - key.size());
    found.flags = 0;
    if (shape.has_flags) std::memcpy(&found.flags, record + key_at - 4, 4);
    found.value_size = first.size();
    Ref next = Ref::kNone;
    if (shape.chained) {
      Chain& chain = records_.chain(records_.ref_of(record));
      next = std::atomic_ref(chain.next).load(std::memory_order_acquire);
      found.value_size = std::atomic_ref(chain.value_size).load(std::memory_order_relaxed);
      // Ask for no room on the word of a record that may be garbage.
      if (found.value_size < first.size() || !is_unchanged()) return Outcome::kDoubt;
    }
    if (char* const room = room_for(found.value_size)) {
      std::memcpy(room, first.data(), first.size());
      if (shape.chained &&
          !copy_chunks(next, std::span(room, found.value_size).subspan(first.size())))
        return Outcome::kDoubt;
    }
    return is_unchanged() ? Outcome::kHit : Outcome::kDoubt;
  }

 private:
  struct ShardView {
    uint64_t* sequence;
    Xhash index;
  };

  const Xhash& index_of(uint64_t hash) const { return shards_[geometry_.shard_of(hash)].index; }
  bool fits(Ref ref, size_t bytes) const { return records_.offset_of(ref) + bytes <= bytes_; }
  bool is_readable(Seconds now) const {
    return std::atomic_ref(header_->magic).load(std::memory_order_acquire) ==
               CacheHeader::kFinished &&
           std::atomic_ref(header_->hash_seed).load(std::memory_order_relaxed) == hash_seed_ &&
           !has_expired(header_->flush_at.load(std::memory_order_acquire), now);
  }
  // Returns the record if it lies within the memory and has this key, and otherwise null. Copies
  // its header.
  const char* record_with(std::string_view key, Ref ref, ItemHeader& header) const {
    if (!fits(ref, sizeof header)) return nullptr;
    const char* const record = records_.bytes(ref);
    std::memcpy(&header, record, sizeof header);
    std::atomic_signal_fence(std::memory_order_seq_cst);  // Use the copy, and never load it again.
    const size_t key_at = Item::prefix_bytes(header.record.chained, header.record.has_flags);
    const bool matches = header.record.key_size == key.size() && fits(ref, header.record.bytes) &&
                         key_at + key.size() <= header.record.bytes &&
                         std::memcmp(record + key_at, key.data(), key.size()) == 0;
    return matches ? record : nullptr;
  }
  // Fills `room` from the chunks that start at `next`. Returns false unless they fill it exactly.
  bool copy_chunks(Ref next, std::span<char> room) const;

  Geometry geometry_;
  size_t bytes_;
  uint64_t hash_seed_;
  CacheHeader* header_;
  Records records_;
  std::vector<ShardView> shards_;
};

}  // namespace xtypes

#pragma once

#include <array>
#include <functional>

#include "peers/filed/items/region.hpp"
#include "xtypes/xhash.hpp"

namespace filed {

using xtypes::Ref;

// The log's index, in this process's memory. It has an Entry for every record of every region, and
// finds the live one by its key's hash. Keys stay on the disk, so two keys with the same 64-bit
// hash would replace each other. One thread at a time may call.
class Index {
 public:
  // The index is several Xhashes of this shape.
  using Shape = xtypes::Xhash::Shape;
  static constexpr Shape kFullShape{64 << 10, 4096};

  // Throws xseg::Error.
  explicit Index(Shape shape);
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;
  ~Index();

  // Forgets all entries, gives their memory back, and prepares for this many live ones.
  void reset(uint64_t expected);
  uint64_t live_count() const { return live_count_; }
  // Returns whether a record with this hash may be added and made live.
  bool has_room_for(uint64_t hash) const;

  // Adds the entry of a record at the end of a region, and sets its offset. It is not yet live.
  Ref push(Region& region, Entry entry);
  // Forgets a region's last entry, which must not be live.
  void pop(Region& region);
  // Forgets all of a region's entries, none of which may be live.
  void release(Region& region);

  // Makes a record live. No other with its hash may be.
  void link(Ref ref);
  // Makes a live record garbage.
  void unlink(Ref ref);
  // Returns the live record with this hash, or kNone.
  Ref find(uint64_t hash) const;
  // How many records ahead a walk over a region should prefetch.
  static constexpr uint32_t kPrefetchDistance = 16;
  void prefetch(uint64_t hash) const { shards_[shard_of(hash)].table.prefetch(hash); }
  // Loads what the lookups of a group will need, so that their cache misses overlap.
  void prefetch(std::span<const uint64_t> hashes) const;

  static Ref ref_of(const Region& region, uint32_t number) {
    return Ref{region.blocks[number / kBlockEntries] * kBlockEntries + number % kBlockEntries};
  }
  const Entry& operator[](Ref ref) const { return block_of(ref).entries[slot_of(ref)]; }
  Region& region_of(Ref ref) const { return *block_of(ref).region; }
  bool is_live(Ref ref) const { return region_of(ref).is_live(number_of(ref)); }

  // A scan visits live records in an order that depends only on their hashes, so a key keeps its
  // position when it is written again or moved.
  uint64_t position_of(Ref ref) const;
  // Returns the first `most` live records from this position on, in order.
  std::vector<Ref> scan(uint64_t position, size_t most) const;

 private:
  static constexpr uint32_t kBlockEntries = 256;
  static constexpr unsigned kShardBits = 4;

  // Consecutive entries of one region. A Ref is a block's number and a slot in it.
  struct Block {
    Region* region;
    uint32_t first;  // The number of its first record in the region.
    std::array<Entry, kBlockEntries> entries;
  };
  struct Shard {
    xtypes::Xhash table;
    uint64_t count = 0;
  };

  static size_t shard_of(uint64_t hash) { return hash >> (64 - kShardBits); }
  static uint32_t slot_of(Ref ref) { return static_cast<uint32_t>(ref) % kBlockEntries; }
  Block& block_of(Ref ref) const { return *blocks_[static_cast<uint32_t>(ref) / kBlockEntries]; }
  uint32_t number_of(Ref ref) const { return block_of(ref).first + slot_of(ref); }
  // How many entries a page is planned to hold.
  uint64_t page_share() const { return xtypes::Xhash::page_limit(shape_.page_bytes) * 3 / 4; }
  void free_last_block(Region& region);

  Shape shape_;
  unsigned home_bits_;
  size_t shard_bytes_;  // A shard's pages, and then its state.
  std::byte* arena_;
  std::vector<Shard> shards_;
  std::vector<std::unique_ptr<Block>> blocks_;  // The first is null, so that no Ref is kNone.
  std::vector<uint32_t> free_blocks_;
  uint64_t live_count_ = 0;
};

}  // namespace filed

#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/reserve_table.hpp"

namespace xtypes {

// A set of reserves, with a bit for each number.
using ReserveSet = uint64_t;
static_assert(ReserveTable::kMaxReserves <= 8 * sizeof(ReserveSet));

constexpr ReserveSet only_reserve(unsigned number) { return ReserveSet{1} << number; }

// In a cache with reserves, the second generation is for the items that were due for eviction, and
// that their reserve has retained. Items that were read go round in probation instead.
constexpr Generation kRetained = Generation::kProtected;

// What each reserve's items take, and where its retained items are. It belongs to the process, so
// a kill cannot leave it wrong, and the next run may have other reserves. That run counts the slabs
// that it finds in the background.
//
// Invariants:
//  1. An item is in the counts exactly while the slab of its first record is counted. So until all
//     slabs are, the counts can only be too low, which evicts nothing too early.
//  2. A slab is counted before it is requeued, and before a record moves out of it.
//  3. Each item in a counted slab of kRetained has a reserve, which is in that slab's `retained`,
//     and whose Share of that shard has a `retained_at`. Chunks may be of any item.
//
// A Share and a SlabNote need the lock of their shard, but any thread may read the atomic fields.
class ReserveLedger {
 public:
  // One shard's items of one reserve.
  struct alignas(64) Share {
    uint64_t bytes = 0;
    uint64_t items = 0;
    uint64_t evicted = 0;
    // About when the oldest retained item was retained, on the pool's clock. Zero for none.
    std::atomic<uint64_t> retained_at{0};
  };
  struct SlabNote {
    ReserveSet retained = 0;
    bool is_counted = true;  // False only for the slabs that the cache was opened with.
  };
  struct Place {
    unsigned shard;
    unsigned reserve;
  };

  ReserveLedger(ReserveTable table, Geometry geometry);

  // Follows a growth. No other thread may be using the ledger.
  void use_geometry(Geometry geometry) { notes_.resize(geometry.slabs); }

  const ReserveTable& table() const { return table_; }
  std::span<Share> shares_of(unsigned shard) {
    return std::span(shares_).subspan(size_t{shard} * table_.size(), table_.size());
  }
  SlabNote& note_of(SlabId id) { return notes_[static_cast<uint32_t>(id)]; }

  // Returns a bit for each shard that may have slabs to count. Any thread may call this.
  uint64_t uncounted_shards() const { return uncounted_shards_.load(kRelaxed); }
  bool is_counted(unsigned shard) const { return (uncounted_shards() >> shard & 1) == 0; }
  void finish_counting(unsigned shard) { uncounted_shards_ &= ~(uint64_t{1} << shard); }

  void add(Place place, size_t bytes);
  void remove(Place place, size_t bytes);
  // Removes all items of a shard.
  void clear(unsigned shard);
  // Records that a shard has had retained items of these reserves since `time`, or longer.
  void note_retained(unsigned shard, ReserveSet reserves, uint64_t time);

  // Any thread may call the rest.

  bool is_over_size(unsigned reserve) const { return used(reserve) > table_[reserve].bytes; }
  // Eviction starts only at a margin above the size, so that it finds more than an item to drop.
  bool is_over_margin(unsigned reserve) const;
  // Returns the oldest retained items, among those of the reserves that are over their margin, or
  // of all.
  std::optional<Place> oldest_retained(bool only_over_margin) const;

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  struct alignas(64) Total {
    std::atomic<uint64_t> bytes{0};
  };

  uint64_t used(unsigned reserve) const { return totals_[reserve].bytes.load(kRelaxed); }

  ReserveTable table_;
  unsigned shards_;
  size_t slab_bytes_;
  std::atomic<uint64_t> uncounted_shards_;
  std::vector<Total> totals_;
  std::vector<Share> shares_;
  std::vector<SlabNote> notes_;
};

}  // namespace xtypes

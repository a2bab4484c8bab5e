// A cache with reserves: how much they may have, their counts, and where to evict beside them.

#include <algorithm>

#include "xtypes/xcache.hpp"

namespace xtypes {

size_t Xcache::most_reserved(size_t bytes, size_t largest_value, unsigned writers) {
  const size_t kept = working_bytes(Tables(nullptr, Geometry::of(bytes)), largest_value, writers);
  return (bytes - std::min(bytes, kept)) / 4 * 3;
}

void Xcache::open_ledger(const ReserveTable& reserves) {
  ledger_ = std::make_unique<ReserveLedger>(reserves, geometry_);
  for (const auto& shard : shards_) shard->use_ledger(*ledger_);
}

// Does one step, or returns false if there is none to do.
bool Xcache::count_reserves(unsigned writer) {
  for (unsigned i = writer; i < geometry_.shards; i += writers_) {
    if (ledger_->is_counted(i)) continue;
    const std::lock_guard lock(shards_[i]->mutex());
    if (shards_[i]->count_next_slab()) return true;
  }
  return false;
}

std::vector<ReserveStats> Xcache::reserve_stats() const {
  std::vector<ReserveStats> all;
  if (!ledger_) return all;
  const ReserveTable& table = ledger_->table();
  for (unsigned i = 0; i < table.size(); ++i) all.push_back({table[i].prefix, table[i].bytes});
  for (const auto& shard : shards_) {
    const std::lock_guard lock(shard->mutex());
    for (unsigned i = 0; i < table.size(); ++i) {
      const ReserveLedger::Share& share = ledger_->shares_of(shard->number_)[i];
      all[i].used_bytes += share.bytes;
      all[i].items += share.items;
      all[i].evicted += share.evicted;
    }
  }
  return all;
}

// Retained items have outlived all others, so those of a reserve that is over its size go first.
// Each step drops items, takes a read from them, or takes them out of probation, so the steps end.
void Xcache::evict_beside_reserves(Seconds now, unsigned reads_to_stay) {
  const auto evict_retained = [&](Shard::Floor floor) {
    const auto place = ledger_->oldest_retained(floor == Shard::Floor::kSize);
    if (!place) return false;
    Shard& shard = *shards_[place->shard];
    const std::lock_guard lock(shard.mutex());
    shard.evict_retained(place->reserve, floor, now, reads_to_stay);
    return true;
  };
  if (evict_retained(Shard::Floor::kSize)) return;
  if (Shard* const shard = oldest_on_probation()) {
    const std::lock_guard lock(shard->mutex());
    if (shard->shrink_index()) return;
    return shard->evict_on_probation(shard->next_on_probation(reads_to_stay), now, reads_to_stay);
  }
  // Other threads may have removed the last other items just now, and so freed their slabs.
  if (reclaim_last_slabs(now, reads_to_stay) || pool_.available() != 0) return;
  evict_retained(Shard::Floor::kNothing);  // The cache has less memory than its limit.
}

// Returns the shard with the oldest sealed slab on probation, or null.
Shard* Xcache::oldest_on_probation() const {
  Shard* oldest = nullptr;
  uint64_t earliest = UINT64_MAX;
  for (const auto& shard : shards_) {
    const auto& times = shard->log_.summary().oldest_sealed_at;
    const uint64_t time =
        times[static_cast<size_t>(Generation::kProbation)].load(std::memory_order_relaxed);
    if (time == 0 || time >= earliest) continue;
    earliest = time;
    oldest = shard.get();
  }
  return oldest;
}

// Does a step in each shard that may still hold something that is not reserved. Returns false if
// none does.
bool Xcache::reclaim_last_slabs(Seconds now, unsigned reads_to_stay) {
  bool has_found = false;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(shard->mutex());
    const SlabId slab = shard->log_.oldest_or_open(Generation::kProbation);
    shard->evict_on_probation(slab, now, reads_to_stay);
    if (slab != SlabId::kNone || shard->count_next_slab() || shard->shrink_index())
      has_found = true;
  }
  return has_found;
}

}  // namespace xtypes

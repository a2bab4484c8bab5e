#include "xtypes/xcache/reserve_ledger.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace xtypes {

ReserveLedger::ReserveLedger(ReserveTable table, Geometry geometry)
    : table_(std::move(table)),
      shards_(geometry.shards),
      slab_bytes_(geometry.slab_bytes()),
      uncounted_shards_(UINT64_MAX >> (Geometry::kMaxShards - shards_)),
      totals_(table_.size()),
      shares_(size_t{shards_} * table_.size()),
      notes_(geometry.slabs) {}

void ReserveLedger::add(Place place, size_t bytes) {
  Share& share = shares_of(place.shard)[place.reserve];
  ++share.items;
  share.bytes += bytes;
  totals_[place.reserve].bytes.fetch_add(bytes, kRelaxed);
}

void ReserveLedger::remove(Place place, size_t bytes) {
  Share& share = shares_of(place.shard)[place.reserve];
  assert(share.items != 0 && share.bytes >= bytes);
  --share.items;
  share.bytes -= bytes;
  totals_[place.reserve].bytes.fetch_sub(bytes, kRelaxed);
}

void ReserveLedger::clear(unsigned shard) {
  for (unsigned reserve = 0; reserve < table_.size(); ++reserve) {
    Share& share = shares_of(shard)[reserve];
    totals_[reserve].bytes.fetch_sub(std::exchange(share.bytes, 0), kRelaxed);
    share.items = 0;
    share.retained_at.store(0, kRelaxed);
  }
}

void ReserveLedger::note_retained(unsigned shard, ReserveSet reserves, uint64_t time) {
  for (; reserves != 0; reserves &= reserves - 1) {
    auto& oldest = shares_of(shard)[static_cast<size_t>(std::countr_zero(reserves))].retained_at;
    if (const uint64_t known = oldest.load(kRelaxed); known == 0 || known > time)
      oldest.store(time, kRelaxed);
  }
}

bool ReserveLedger::is_over_margin(unsigned reserve) const {
  const size_t size = table_[reserve].bytes;
  return used(reserve) > size + std::min(slab_bytes_, size / 16);
}

std::optional<ReserveLedger::Place> ReserveLedger::oldest_retained(bool only_over_margin) const {
  std::optional<Place> oldest;
  uint64_t earliest = UINT64_MAX;
  for (unsigned reserve = 0; reserve < table_.size(); ++reserve) {
    if (only_over_margin && !is_over_margin(reserve)) continue;
    for (unsigned shard = 0; shard < shards_; ++shard) {
      const uint64_t time = shares_[shard * table_.size() + reserve].retained_at.load(kRelaxed);
      if (time == 0 || time >= earliest) continue;
      earliest = time;
      oldest = {shard, reserve};
    }
  }
  return oldest;
}

}  // namespace xtypes

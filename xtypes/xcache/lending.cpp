// The slabs that a cache lends to its LowerTier.

#include "xtypes/xcache.hpp"

namespace xtypes {

void Xcache::attach(LowerTier* tier) {
  tier_ = tier;
  for (const auto& shard : shards_) shard->tier_ = tier;
}

size_t Xcache::lendable_slabs() const {
  const size_t kept = lowest_limit(largest_value_) + pool_.lacking_pages() * slab_bytes();
  return (std::max(limit(), kept) - kept) / geometry_.slab_bytes() * 3 / 4;
}

std::optional<SlabId> Xcache::try_to_lend(uint64_t label) {
  const std::optional<SlabId> id = ++lent_ <= lendable_slabs() ? pool_.take() : std::nullopt;
  if (!id) {
    --lent_;
    return std::nullopt;
  }
  Slab& slab = pool_[*id] = {};
  slab.used = static_cast<uint32_t>(geometry_.slab_bytes());
  slab.label() = label;
  commit(slab.owner, Slab::kLent);
  return id;
}

std::optional<SlabId> Xcache::lend(uint64_t label, Seconds now) {
  for (unsigned evictions = 0; lent_ < lendable_slabs(); ++evictions) {
    if (const std::optional<SlabId> id = try_to_lend(label)) return id;
    reclaim_for_slab(now, evictions);
  }
  return std::nullopt;
}

void Xcache::take_back(SlabId id) {
  commit(pool_[id].owner, 0);
  pool_.give_back(id);
  --lent_;
}

std::vector<Xcache::LentSlab> Xcache::lent_slabs() const {
  std::vector<LentSlab> slabs;
  for (uint32_t number = 1; number < geometry_.slabs; ++number) {
    Slab& slab = pool_[SlabId{number}];
    if (slab.owner == Slab::kLent) slabs.push_back({SlabId{number}, slab.label()});
  }
  return slabs;
}

void Xcache::take_all_back() {
  std::vector<LentSlab> slabs = lent_slabs();
  std::ranges::sort(slabs, {}, &LentSlab::label);
  for (const LentSlab& slab : slabs) take_back(slab.id);
  forget_tier_positions();
}

}  // namespace xtypes

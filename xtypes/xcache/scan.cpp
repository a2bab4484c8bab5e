// A walk over the items in an order that no store, move or growth of the index can disturb.

#include <algorithm>

#include "xtypes/xcache.hpp"

namespace xtypes {
namespace {

// A cursor is a shard (6 bits), a home bucket (14), and the bits of the hash between those (44).
constexpr unsigned kShardShift = 58;
constexpr unsigned kBucketShift = 44;
constexpr uint64_t kRestMask = (uint64_t{1} << kBucketShift) - 1;

constexpr size_t kItemsPerStep = 512;

// An item, or else an entry of the LowerTier.
struct Scanned {
  uint64_t position;
  WideRef lower;
  uint64_t hash;
  std::optional<Item> item;
};

}  // namespace

uint64_t Xcache::scan(uint64_t cursor, Seconds now, const std::function<bool(Item)>& visit,
                      const std::function<bool(uint64_t, WideRef)>& visit_lower) {
  const uint64_t shard = cursor >> kShardShift;
  if (shard >= geometry_.shards) return 0;
  const uint32_t buckets = Xhash::buckets_per_page(geometry_.slab_bytes());
  const std::lock_guard lock(shards_[shard]->mutex());

  // An item keeps its position when it moves to the tier, or back.
  const uint64_t hash_bits = tier_ != nullptr ? LowerTier::kHashBits : UINT64_MAX;
  const auto is_gone = [&](Item item) {
    return has_expired(item.expiry(), now) || shards_[shard]->is_flushed(item);
  };
  std::vector<Scanned> found;
  size_t seen = 0;
  for (auto bucket = static_cast<uint32_t>(cursor >> kBucketShift & 0x3fff); bucket < buckets;
       ++bucket) {
    const uint64_t start = shard << kShardShift | uint64_t{bucket} << kBucketShift;
    if (seen >= kItemsPerStep) return start;
    found.clear();
    const auto add = [&](uint64_t hash, WideRef lower, std::optional<Item> item) {
      ++seen;
      const uint64_t position = start | ((hash & hash_bits) >> 14 & kRestMask);
      if (position >= cursor) found.push_back({position, lower, hash, item});
    };
    shards_[shard]->for_each_at(bucket,
                                [&](uint64_t hash, Item item) { add(hash, WideRef::kNone, item); });
    if (tier_ != nullptr && visit_lower) {
      tier_->for_each_at(static_cast<unsigned>(shard), bucket, [&](uint64_t hash, WideRef entry) {
        add(hash | shard << kShardShift, entry, std::nullopt);
      });
    }
    std::ranges::sort(found, {}, [](auto& each) { return std::pair(each.position, each.lower); });
    const Scanned* previous = nullptr;
    for (const Scanned& each : found) {
      // A kill may have left the key in both.
      const bool is_copy = previous != nullptr && ((previous->hash ^ each.hash) & hash_bits) == 0;
      previous = &each;
      const bool goes_on = each.item ? is_gone(*each.item) || visit(*each.item)
                                     : is_copy || visit_lower(each.hash, each.lower);
      if (!goes_on) return each.position;
    }
  }
  return shard + 1 < geometry_.shards ? (shard + 1) << kShardShift : 0;
}

}  // namespace xtypes

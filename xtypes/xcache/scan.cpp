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

}  // namespace

uint64_t Xcache::scan(uint64_t cursor, Seconds now, const std::function<bool(Item)>& visit) {
  const uint64_t shard = cursor >> kShardShift;
  if (shard >= geometry_.shards) return 0;
  const uint32_t buckets = Xhash::buckets_per_page(geometry_.slab_bytes());
  const std::lock_guard lock(shards_[shard]->mutex());

  std::vector<std::pair<uint64_t, Item>> found;
  size_t seen = 0;
  for (auto bucket = static_cast<uint32_t>(cursor >> kBucketShift & 0x3fff); bucket < buckets;
       ++bucket) {
    const uint64_t start = shard << kShardShift | uint64_t{bucket} << kBucketShift;
    if (seen >= kItemsPerStep) return start;
    found.clear();
    shards_[shard]->for_each_at(bucket, [&](uint64_t hash, Item item) {
      ++seen;
      const uint64_t position = start | (hash >> 14 & kRestMask);
      if (position >= cursor && !has_expired(item.expiry(), now))
        found.emplace_back(position, item);
    });
    std::sort(found.begin(), found.end(), [](auto& a, auto& b) { return a.first < b.first; });
    for (const auto& [position, item] : found) {
      if (!visit(item)) return position;
    }
  }
  return shard + 1 < geometry_.shards ? (shard + 1) << kShardShift : 0;
}

}  // namespace xtypes

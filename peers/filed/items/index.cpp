#include "peers/filed/items/index.hpp"

#include <sys/mman.h>

#include <cassert>
#include <numeric>

#include "xseg/os/error.hpp"

namespace filed {

using xtypes::Xhash;

Index::Index(Shape shape)
    : shape_(shape),
      home_bits_(
          static_cast<unsigned>(std::countr_zero(Xhash::buckets_per_page(shape.page_bytes)))),
      shard_bytes_((shape.max_pages + 1 + Xhash::state_bytes(shape) / shape.page_bytes) *
                   shape.page_bytes),
      arena_(static_cast<std::byte*>(::mmap(nullptr, shard_bytes_ << kShardBits,
                                            PROT_READ | PROT_WRITE,
                                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0))) {
  if (arena_ == MAP_FAILED) xseg::throw_errno("reserve addresses for the index of the store");
  const auto hash_of = [this](Ref ref) { return (*this)[ref].hash; };
  for (size_t i = 0; i < size_t{1} << kShardBits; ++i) {
    std::byte* const pages = arena_ + i * shard_bytes_;
    shards_.push_back({Xhash(pages + shape.max_pages * shape.page_bytes, pages, shape, hash_of)});
  }
  blocks_.resize(1);
}

Index::~Index() { ::munmap(arena_, shard_bytes_ << kShardBits); }

void Index::reset(uint64_t expected) {
  ::madvise(arena_, shard_bytes_ << kShardBits, MADV_DONTNEED);
  const uint64_t in_shard = expected >> kShardBits;
  std::vector<uint32_t> pages(
      std::min<uint64_t>((in_shard + page_share() - 1) / page_share(), shape_.max_pages));
  std::iota(pages.begin(), pages.end(), 0);
  for (Shard& shard : shards_) {
    shard.table.reset(pages);
    shard.count = 0;
  }
  blocks_.resize(1);
  free_blocks_.clear();
  live_count_ = 0;
}

// Half of the Refs are left for the copies and tombstones that free the others.
bool Index::has_room_for(uint64_t hash) const {
  return blocks_.size() - free_blocks_.size() < UINT32_MAX / kBlockEntries / 2 &&
         (shards_[shard_of(hash)].count < page_share() * shape_.max_pages ||
          find(hash) != Ref::kNone);
}

Ref Index::push(Region& region, Entry entry) {
  if (region.count % kBlockEntries == 0) {
    if (free_blocks_.empty()) {
      free_blocks_.push_back(static_cast<uint32_t>(blocks_.size()));
      blocks_.emplace_back();
    }
    region.blocks.push_back(free_blocks_.back());
    free_blocks_.pop_back();
    Block& block = *(blocks_[region.blocks.back()] = std::make_unique<Block>());
    block.region = &region;
    block.first = region.count;
  }
  if (region.count % 64 == 0) region.live.push_back(0);
  const Ref ref = ref_of(region, region.count++);
  entry.offset = static_cast<uint32_t>(region.data_bytes);
  region.data_bytes += entry.size;
  block_of(ref).entries[slot_of(ref)] = entry;
  return ref;
}

void Index::pop(Region& region) {
  region.data_bytes -= (*this)[ref_of(region, --region.count)].size;
  if (region.count % 64 == 0) region.live.pop_back();
  if (region.count % kBlockEntries == 0) free_last_block(region);
}

void Index::release(Region& region) {
  assert(region.live_bytes == 0);
  while (!region.blocks.empty()) free_last_block(region);
}

void Index::free_last_block(Region& region) {
  blocks_[region.blocks.back()].reset();
  free_blocks_.push_back(region.blocks.back());
  region.blocks.pop_back();
}

void Index::link(Ref ref) {
  const Entry& entry = (*this)[ref];
  Shard& shard = shards_[shard_of(entry.hash)];
  if (shard.table.wants_page(entry.hash)) shard.table.add_page(shard.table.pages());
  for (Ref victim; (victim = shard.table.insert(entry.hash, ref)) != Ref::kNone;) unlink(victim);
  ++shard.count;
  ++live_count_;
  Region& region = region_of(ref);
  region.live[number_of(ref) / 64] |= uint64_t{1} << number_of(ref) % 64;
  region.live_bytes += entry.size + kSummaryEntryBytes;
  if (entry.expiry != xseg::kNever)
    region.earliest_expiry = std::min(region.earliest_expiry, entry.expiry);
}

void Index::unlink(Ref ref) {
  const Entry& entry = (*this)[ref];
  Shard& shard = shards_[shard_of(entry.hash)];
  shard.table.erase(entry.hash, ref);
  --shard.count;
  --live_count_;
  Region& region = region_of(ref);
  region.live[number_of(ref) / 64] &= ~(uint64_t{1} << number_of(ref) % 64);
  region.live_bytes -= entry.size + kSummaryEntryBytes;
}

Ref Index::find(uint64_t hash) const {
  return shards_[shard_of(hash)].table.find(hash,
                                            [&](Ref ref) { return (*this)[ref].hash == hash; });
}

void Index::prefetch(std::span<const uint64_t> hashes) const {
  for (const uint64_t hash : hashes) prefetch(hash);
  for (const uint64_t hash : hashes) {
    shards_[shard_of(hash)].table.find(hash, [this](Ref ref) {
      xtypes::prefetch(&(*this)[ref]);
      xtypes::prefetch(static_cast<const void*>(&block_of(ref).region));
      return true;
    });
  }
}

// From the top: the shard, the home bucket, and the rest of the hash.
uint64_t Index::position_of(Ref ref) const {
  const uint64_t hash = (*this)[ref].hash;
  const uint64_t home = hash & ((uint64_t{1} << home_bits_) - 1);
  const uint64_t bucket = shard_of(hash) << home_bits_ | home;
  return bucket << (64 - kShardBits - home_bits_) | hash << kShardBits >> (kShardBits + home_bits_);
}

std::vector<Ref> Index::scan(uint64_t position, size_t most) const {
  std::vector<std::pair<uint64_t, Ref>> found;
  const std::function<void(uint64_t, Ref)> collect = [&](uint64_t, Ref ref) {
    if (position_of(ref) >= position) found.emplace_back(position_of(ref), ref);
  };
  for (uint64_t bucket = position >> (64 - kShardBits - home_bits_);
       bucket < shards_.size() << home_bits_ && found.size() < most; ++bucket) {
    const auto home = static_cast<uint32_t>(bucket & ((uint64_t{1} << home_bits_) - 1));
    shards_[bucket >> home_bits_].table.for_each_at(home, collect);
  }
  std::sort(found.begin(), found.end());
  std::vector<Ref> refs(std::min(found.size(), most));
  for (size_t i = 0; i < refs.size(); ++i) refs[i] = found[i].second;
  return refs;
}

}  // namespace filed

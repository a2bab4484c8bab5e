#include "tests/xtypes/audit.hpp"

#include <algorithm>
#include <set>
#include <stdexcept>

namespace xtypes {
namespace {

void require(bool holds, const char* what) {
  if (!holds) throw std::logic_error(std::string("the audit fails: ") + what);
}

class Audit {
 public:
  Audit(std::span<std::byte> memory, Hasher hasher)
      : tables_(memory),
        geometry_(tables_.geometry()),
        records_(memory.data(), geometry_.granule_shift),
        hasher_(hasher) {}

  void check_shard(unsigned shard) {
    records_ = tables_.records(shard);
    require(!tables_.shard(shard).intents.any_pending(), "no intent is pending");
    const Xhash index(tables_.index_state(shard), tables_.base(), geometry_.index_shape(),
                      [&](Ref ref) { return hasher_(Item(records_, ref).key()); });
    index.for_each_page([&](uint32_t page) {
      require(page >= tables_.first_slab() && page < tables_.end_slab() &&
                  tables_.slabs()[page].owner == 0,
              "a page of the index holds no records");
      require(taken.insert(page).second, "a page is in one index, once");
    });

    const size_t items_before = items.size();
    std::set<Generation> open;
    for (uint32_t number = 0; number < geometry_.slabs; ++number) {
      const Slab& slab = tables_.slabs()[number];
      if (slab.owner != shard + 1) continue;
      taken.insert(number);
      require(slab.sealed_at != 0 || open.insert(slab.generation).second, "one slab is open");
      require(slab.sealed_at == 0 || slab.live != 0, "an empty slab is given back");
      check_slab(number, index);
    }
    size_t entries = 0;
    index.for_each([&](Ref) { ++entries; });
    require(entries == items.size() - items_before, "the index holds only live items, once");
    require(entries == index.size(), "the index counts its entries");
    require(loose_chunks_ == 0, "every live chunk is in a chain");
  }

  std::vector<ItemSnapshot> items;
  size_t item_bytes = 0;
  std::set<uint32_t> taken;

 private:
  void check_slab(uint32_t number, const Xhash& index) {
    const Slab& slab = tables_.slabs()[number];
    const size_t start = number * geometry_.slab_bytes();
    size_t live = 0;
    size_t expires_unforeseen = 0;
    size_t at = start;
    while (at < start + slab.used) {
      const Ref ref = records_.ref_at(at);
      const RecordHeader header = records_.header(ref);
      require(header.bytes() >= sizeof(ChunkHeader), "a record has a size");
      at += geometry_.padded(header.bytes());
      if (header.dead) continue;
      live += geometry_.padded(header.bytes());
      if (!header.is_item()) {
        ++loose_chunks_;
        continue;
      }
      const Item item(records_, ref);
      check_item(item, slab, index);
      if (item.expiry() == kNever) continue;
      require(slab.sweep_at != SlabLog::kNoSweep, "a slab with an expiry is to be swept");
      if (item.expiry() < slab.reclaim_at) expires_unforeseen += item.size();
    }
    require(at == start + slab.used && slab.used <= geometry_.slab_bytes(), "records fill a slab");
    require(live == slab.live, "a slab counts its live bytes");
    require(
        slab.sealed_at == 0 || expires_unforeseen <= geometry_.slab_bytes() / 20 + slab.unplanned,
        "a sealed slab knows when to reclaim its expired items");
    item_bytes += live;
  }

  void check_item(Item item, const Slab& slab, const Xhash& index) {
    const uint64_t hash = hasher_(item.key());
    require(index.holds(hash, item.ref()), "a live item is in the index");
    require(item.cas() <= tables_.shard(slab.owner - 1U).last_cas, "no CAS is yet to be issued");
    for (Ref at = item.ref(), next{}; (next = records_.next(at)) != Ref::kNone; at = next) {
      const size_t offset = records_.offset_of(next);
      const Slab& home = tables_.slabs()[offset / geometry_.slab_bytes()];
      require(home.owner == slab.owner && offset % geometry_.slab_bytes() < home.used &&
                  !records_.header(next).dead && !records_.header(next).is_item(),
              "a chain is of live chunks");
      require(records_.chunk(next).previous == at, "a chain is linked both ways");
      --loose_chunks_;
    }
    std::string value;
    item.read_value([&](std::string_view piece) { value += piece; });
    require(value.size() == item.value_size(), "a value is whole");
    items.push_back({hash, hasher_(value), item.cas(), item.flags(), item.expiry(),
                     item.last_access(0), item.marks()});
  }

  Tables tables_;
  Geometry geometry_;
  Records records_;
  Hasher hasher_;
  int64_t loose_chunks_ = 0;
};

}  // namespace

std::vector<ItemSnapshot> audit(std::span<std::byte> memory, const Xcache& cache, Hasher hasher) {
  const Tables tables(memory);
  const Geometry geometry = tables.geometry();
  Audit audit(memory, hasher);
  for (unsigned shard = 0; shard < geometry.shards; ++shard) audit.check_shard(shard);

  for (uint32_t number = tables.first_slab(); number < tables.end_slab(); ++number) {
    if (tables.slabs()[number].owner == Slab::kPrefixes) audit.taken.insert(number);
  }
  const size_t free_slabs = geometry.slabs - tables.own_slabs() - audit.taken.size();
  require(cache.free_bytes() == free_slabs * geometry.slab_bytes(), "every other slab is free");
  require(free_slabs != 0, "there is a spare");
  const CacheStats stats = cache.stats();
  require(stats.items == audit.items.size(), "the count of items is exact");
  require(stats.item_bytes == audit.item_bytes, "the count of bytes is exact");

  std::ranges::sort(audit.items, {}, &ItemSnapshot::key_hash);
  require(std::ranges::adjacent_find(audit.items, {}, &ItemSnapshot::key_hash) == audit.items.end(),
          "a key has one item");
  return std::move(audit.items);
}

}  // namespace xtypes

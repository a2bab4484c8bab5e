#include "xtypes/xcache/repair.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "xtypes/xcache/checksums.hpp"

namespace xtypes {
namespace {

// Builds the indexes of some shards again from their records, and drops what does not fit together.
class Rebuild {
 public:
  Rebuild(const Tables& tables, Hasher hasher, const ReserveSlab& reserve)
      : tables_(tables),
        geometry_(tables.geometry()),
        records_(tables.base(), geometry_.granule_shift),
        hasher_(hasher),
        reserve_(reserve) {}

  // The other shards must be sound. Returns whether anything was dropped.
  bool run(const std::vector<bool>& is_chosen) {
    std::vector<bool> is_page(geometry_.slabs);
    for (unsigned shard = 0; shard < geometry_.shards; ++shard) {
      if (is_chosen[shard]) continue;
      tables_.for_each_index_page(shard, [&](uint32_t page) { is_page[page] = true; });
    }
    std::vector<std::vector<uint32_t>> owned(geometry_.shards);
    std::set<std::pair<uint16_t, Generation>> open;
    for (uint32_t number = tables_.first_slab(); number < tables_.end_slab(); ++number) {
      const Slab& slab = tables_.slabs()[number];
      if (slab.owner == 0) {
        if (!is_page[number]) free_.push_back(number);
      } else if (slab.owner == Slab::kPrefixes ||
                 (slab.owner <= geometry_.shards && !is_chosen[slab.owner - 1U])) {
        continue;
      } else if (is_well_formed(number) &&
                 (slab.sealed_at != 0 || open.emplace(slab.owner, slab.generation).second)) {
        owned[slab.owner - 1U].push_back(number);
      } else {
        drop_slab(number);
      }
    }
    for (unsigned shard = 0; shard < geometry_.shards; ++shard) {
      if (is_chosen[shard]) rebuild(shard, owned[shard]);
    }
    return has_dropped_;
  }

 private:
  Ref first_record(uint32_t number) const {
    return records_.ref_at(size_t{number} << geometry_.slab_shift);
  }

  // Whether the Slab makes sense, and whole records fill what it says is used.
  bool is_well_formed(uint32_t number) const {
    const Slab& slab = tables_.slabs()[number];
    if (slab.owner > geometry_.shards || slab.generation > Generation::kProtected ||
        slab.used > geometry_.slab_bytes() || slab.sealed_at >> 62 != 0) {
      return false;
    }
    const size_t start = records_.offset_of(first_record(number));
    size_t at = 0;
    size_t live = 0;
    while (at + sizeof(RecordHeader) <= slab.used) {
      const RecordHeader header = records_.header(records_.ref_at(start + at));
      if (header.bytes() < least_bytes(header) || header.bytes() > geometry_.chunk_bytes())
        return false;
      at += geometry_.padded(header.bytes());
      if (!header.dead) live += geometry_.padded(header.bytes());
    }
    return at == slab.used && live == slab.live;
  }
  size_t least_bytes(RecordHeader header) const {
    if (header.is_short() &&
        (!header.is_item() || header.chained || !tables_.header().has_short_headers()))
      return SIZE_MAX;
    if (!header.is_item()) return sizeof(ChunkHeader) + 1;
    return header.chained ? geometry_.chunk_bytes() : header.key_offset() + header.key_size;
  }

  void drop_slab(uint32_t number) {
    commit(tables_.slabs()[number].owner, 0);
    free_.push_back(number);
    has_dropped_ = true;
  }
  void drop_record(Ref ref) {
    RecordHeader& header = records_.header(ref);
    header.dead = true;
    tables_.slabs()[records_.offset_of(ref) >> geometry_.slab_shift].live -=
        static_cast<uint32_t>(geometry_.padded(header.bytes()));
    has_dropped_ = true;
  }
  void drop_item(Ref item) {
    for (Ref ref = item; ref != Ref::kNone; ref = records_.next(ref)) drop_record(ref);
  }

  // The items whose chains are whole. `slabs` are in order. All other records are dropped.
  std::vector<Ref> whole_items(const std::vector<uint32_t>& slabs) {
    std::vector<Ref> items;
    std::vector<Ref> chunks;
    for (const uint32_t number : slabs) {
      const size_t start = records_.offset_of(first_record(number));
      for (size_t at = start; at < start + tables_.slabs()[number].used;) {
        const Ref ref = records_.ref_at(at);
        const RecordHeader header = records_.header(ref);
        if (!header.dead) (header.is_item() ? items : chunks).push_back(ref);
        at += geometry_.padded(header.bytes());
      }
    }

    std::vector<bool> is_in_chain(chunks.size());
    std::vector<size_t> chain;
    std::erase_if(items, [&](Ref item) {
      if (!follow_chain(item, chunks, chain)) {
        drop_record(item);
        return true;
      }
      for (const size_t chunk : chain) is_in_chain[chunk] = true;
      return false;
    });
    for (size_t i = 0; i < chunks.size(); ++i) {
      if (!is_in_chain[i]) drop_record(chunks[i]);
    }
    return items;
  }

  // Fills `chain` with places in `chunks`. Each chunk must name the record before it, so no chain
  // can loop or join another.
  bool follow_chain(Ref ref, const std::vector<Ref>& chunks, std::vector<size_t>& chain) const {
    const Item item(records_, ref);
    size_t bytes = item.first_piece().size();
    chain.clear();
    for (Ref next{}; (next = records_.next(ref)) != Ref::kNone; ref = next) {
      const auto found = std::ranges::lower_bound(chunks, next);
      if (found == chunks.end() || *found != next || records_.chunk(next).previous != ref)
        return false;
      chain.push_back(static_cast<size_t>(found - chunks.begin()));
      bytes += records_.header(next).bytes() - sizeof(ChunkHeader);
    }
    return bytes == item.value_size();
  }

  void rebuild(unsigned shard, const std::vector<uint32_t>& slabs) {
    ShardState& state = tables_.shard(shard);
    std::vector<Ref> items = whole_items(slabs);
    const Xhash::Shape shape = geometry_.index_shape();
    // A little over the limit, so that the index never needs more pages than it had.
    const size_t per_page = size_t{Xhash::page_limit(shape.page_bytes)} * 17 / 16;
    size_t pages = std::min<size_t>((items.size() + per_page - 1) / per_page, shape.max_pages);
    // An intent may name an item that is half written. One slab must be left as a spare.
    if (state.intents.any_pending() || pages >= free_.size()) {
      for (const uint32_t number : slabs) drop_slab(number);
      items.clear();
      pages = 0;
    }
    state.intents = {};
    state.last_cas = tables_.header().cas_floor;

    const auto hash_of = [this](Ref ref) { return hasher_(Item(records_, ref).key()); };
    Xhash index(tables_.index_state(shard), tables_.base(), shape, hash_of);
    for (const uint32_t number : std::span(free_).last(pages)) {
      if (reserve_) reserve_(SlabId{number});
    }
    index.reset(std::span(free_).last(pages));
    free_.resize(free_.size() - pages);
    for (const Ref ref : items) {
      const std::string_view key = Item(records_, ref).key();
      const uint64_t hash = hasher_(key);
      const Ref duplicate =
          index.find(hash, [&](Ref at) { return Item(records_, at).key() == key; });
      if (duplicate != Ref::kNone) {  // Either may be the one whose key is damaged.
        index.erase(hash, duplicate);
        drop_item(duplicate);
      }
      if (duplicate != Ref::kNone || geometry_.shard_of(hash) != shard ||
          index.insert(hash, ref) != Ref::kNone) {
        drop_item(ref);
      }
    }
  }

  const Tables& tables_;
  Geometry geometry_;
  Records records_;
  Hasher hasher_;
  const ReserveSlab& reserve_;
  std::vector<uint32_t> free_;
  bool has_dropped_ = false;
};

}  // namespace

bool repair_by_checksums(const Tables& tables, Hasher hasher, const ReserveSlab& reserve) {
  const Mismatches mismatches = verify_checksums(tables, hasher);
  bool has_lost_prefixes = false;
  for (const SlabId id : mismatches.slabs) {
    has_lost_prefixes |=
        std::exchange(tables.slabs()[static_cast<uint32_t>(id)].owner, 0) == Slab::kPrefixes;
  }
  if (std::ranges::count(mismatches.contents, true) == 0) return !mismatches.slabs.empty();
  for (unsigned shard = 0; shard < tables.geometry().shards; ++shard) {
    if (mismatches.states[shard]) tables.shard(shard) = {};
  }
  // If no shard is left to say whether prefixes were pending, the opening has to assume so.
  if (has_lost_prefixes && std::ranges::count(mismatches.states, false) == 0)
    tables.shard(0).prefixes = SlabId{tables.first_slab()};
  Rebuild(tables, hasher, reserve).run(mismatches.contents);
  return true;
}

bool repair_by_structure(const Tables& tables, Hasher hasher, const ReserveSlab& reserve) {
  const Geometry geometry = tables.geometry();
  CacheHeader& header = tables.header();
  commit(header.cas_floor, tables.highest_cas());
  if (header.slabs_to_withhold >= geometry.slabs) header.slabs_to_withhold = 0;
  // The plans for sweeping cannot be checked, so each slab gets a new one at its next sweep.
  for (Slab& slab : std::span(tables.slabs(), geometry.slabs)) {
    slab.sweep_at = 0;
    slab.reclaim_at = SlabLog::kNoSweep;
    slab.unplanned = UINT32_MAX;
  }
  return Rebuild(tables, hasher, reserve).run(std::vector(geometry.shards, true));
}

}  // namespace xtypes

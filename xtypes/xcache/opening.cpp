// Opening a cache: formats the memory if need be, and then recovers what is there.

#include <algorithm>
#include <system_error>

#include "xtypes/xcache.hpp"

namespace xtypes {
namespace {

void format(CacheHeader& header, const Tables& tables, const Xcache::Options& options) {
  header.discard();
  commit(header.cas_floor, std::max(tables.highest_cas(), options.first_cas));
  std::fill(tables.base() + sizeof header, tables.base() + tables.bytes(), std::byte{0});
  header.flush_at = kNever;
  header.set_geometry(tables.geometry());
  header.set_asked_bytes(tables.geometry().bytes());
  header.short_headers = 0;
  header.hash_seed = options.hasher.seed;
  header.slabs_to_withhold = 0;
  header.cas_base = 0;
  commit(header.version, CacheHeader::kVersion);
  commit(header.magic, CacheHeader::kFinished);
}

void upgrade(CacheHeader& header, const Tables& tables) {
  for (unsigned i = 0; i < tables.geometry().shards; ++i) {
    tables.shard(i).checked_at = 0;
    tables.shard(i).prefixes = SlabId::kNone;
  }
  header.short_headers = header.has_short_headers() ? 1 : 0;
  header.set_asked_bytes(header.asked_bytes());
  commit(header.version, CacheHeader::kVersion);
}

// The items that are there keep their long headers.
void allow_short_headers(CacheHeader& header) {
  header.cas_base = static_cast<uint32_t>(header.cas_floor >> 32);
  commit(header.short_headers, 1);
}

}  // namespace

Xcache::Xcache(std::span<std::byte> memory, const Options& options)
    : tables_(memory),
      geometry_(tables_.geometry()),
      writers_(options.writers),
      evicts_(options.evicts),
      largest_value_(options.largest_value),
      largest_footprint_(
          geometry_.footprint(Item::prefix_bytes(false, true) + UINT8_MAX + options.largest_value)),
      before_reclaim_(options.before_reclaim),
      header_(CacheHeader::of(memory)),
      pool_(tables_, std::min(writers_, geometry_.shards), options.is_pinned, options.pages) {
  for (unsigned i = 0; i < geometry_.shards; ++i) Sequence::begin_change(tables_.shard(i).sequence);
  if (header_.magic != CacheHeader::kFinished) format(header_, tables_, options);
  assert(header_.has_valid_layout() && header_.geometry() == geometry_ &&
         header_.hash_seed == options.hasher.seed);
  if (header_.version != CacheHeader::kVersion) upgrade(header_, tables_);

  raise_cas(highest_cas());
  if (evicts_ && !header_.has_short_headers()) allow_short_headers(header_);
  for (unsigned i = 0; i < geometry_.shards; ++i) shards_.push_back(make_shard(i, options.hasher));
  recover();
  if (!options.reserves.empty()) open_ledger(options.reserves);
  for (const auto& shard : shards_) shard->sequence_.open(options.first_cas);
}

std::unique_ptr<Shard> Xcache::make_shard(unsigned number, Hasher hasher) {
  return std::make_unique<Shard>(tables_, number, writers_ > 1, pool_, evicts_ ? nullptr : &quota_,
                                 prefixes_, hasher);
}

void Xcache::raise_cas(uint64_t floor) {
  const std::atomic_ref kept(header_.cas_floor);
  for (uint64_t old = kept; old < floor && !kept.compare_exchange_weak(old, floor);) continue;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(shard->mutex());
    shard->cas_floor_ = std::max(shard->cas_floor_, floor);
  }
}

void Xcache::recover() {
  recover_prefixes();
  const bool is_flushing = header_.flush_at == CacheHeader::kFlushing;
  std::vector<bool> is_page(geometry_.slabs);
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    Shard& shard = *shards_[i];
    is_flushing && (header_.unflushed >> i & 1) != 0 ? shard.discard() : shard.repair_intents();
    shard.index_.for_each_page([&](uint32_t number) { is_page.at(number) = true; });
  }

  std::vector<std::vector<SlabId>> owned(geometry_.shards);
  uint64_t latest = prefixes_.latest().number;
  for (const auto& shard : shards_) latest = std::max(latest, shard->state_.checked_at);
  for (uint32_t number = tables_.end_slab() - 1, first = tables_.first_slab(); number >= first;
       --number) {
    const SlabId id{number};
    if (const Slab& slab = pool_[id]; slab.owner == Slab::kLent) {
      ++lent_;
    } else if (slab.owner == Slab::kPrefixes) {
      continue;
    } else if (slab.owner != 0) {
      owned.at(slab.owner - 1U).push_back(id);
      latest = std::max(latest, slab.sealed_at);
    } else if (!is_page[number]) {
      pool_.add(id);
    }
  }
  pool_.set_clock(latest + 1);
  for (const auto& shard : shards_) {
    if (prefixes_.empty()) commit(shard->state_.checked_at, pool_.clock());
  }
  reserve_least_pages();  // It may fall short until an evacuation has given its spare back.

  for (unsigned i = 0; i < geometry_.shards; ++i) shards_[i]->adopt(std::move(owned[i]));
  // No LowerTier is attached yet, so it loses everything if it would miss a change here.
  if (is_flushing) take_all_back();
  if (is_flushing) finish_flush();
  const uint64_t evicted = stats().evicted;
  for (const auto& shard : shards_) shard->resume();
  if (stats().evicted != evicted) take_all_back();
  if (!reserve_least_pages()) {
    throw std::system_error(std::make_error_code(std::errc::no_space_on_device),
                            "cannot reserve memory for the items");
  }
  if (evicts_) return apply_limit();
  for (const auto& shard : shards_) {
    shard->compact_open_slab(Generation::kProtected);
    if (shard->state_.stats.items == 0) continue;
    shard->largest_ = largest_footprint_;  // Until a store depends on the true size.
    quota_.set_largest(largest_footprint_);
  }
  apply_limit();
}

}  // namespace xtypes

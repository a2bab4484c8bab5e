// Flushes of prefixes: how a cache records one, tells which items it covers, and removes those.
//
// A flush is numbered by the pool's clock. Each slab has a date on that clock: its `sealed_at`, or
// while it is open its shard's `checked_at`. An item has been flushed if a prefix of its key has a
// higher number than the date of its slab.
//
// Invariants:
//  1. A date rises only after the slab's flushed items have been dropped, and the shard's sequence
//     counter has changed since.
//  2. An item is stored only when its shard's `checked_at` is as high as every flush of its key.
//  3. Items leave a slab, for another or for the LowerTier, only if they have not been flushed.
//  4. A prefix is retired once every slab and the LowerTier have been swept for it.

#include <algorithm>
#include <utility>

#include "xtypes/xcache.hpp"

namespace xtypes {

bool Shard::has_flush_of(Item item) const {
  return prefixes_.find(item.key()).number > log_.date_of(item.ref());
}

// Another flush may come while the open slabs are checked.
[[gnu::noinline]] void Shard::drop_if_flushed(uint64_t hash, std::string_view key) {
  uint64_t flush = 0;
  while ((flush = prefixes_.find(key).number) > state_.checked_at) check_open_slabs();
  if (flush == 0) return;
  if (const Item item = lookup(hash, key); item && flush > log_.date_of(item.ref()))
    drop(hash, item, Cause::kErased);
}

void Shard::check_open_slabs() {
  const uint64_t latest = prefixes_.latest().number;
  if (latest <= state_.checked_at) return;
  for (const Generation generation : {Generation::kProbation, Generation::kProtected}) {
    if (log_.open_slab(generation) != SlabId::kNone) drop_flushed_in(log_.open_slab(generation));
  }
  commit(state_.checked_at, latest);
}

PrefixTable::Swept Shard::drop_flushed_in(SlabId slab) {
  PrefixTable::Swept swept;
  log_.for_each_record(slab, [&](Ref ref) {
    if (!records_.header(ref).is_item()) return;
    ++swept.seen;
    const Item item(records_, ref);
    if (!has_flush_of(item)) return;
    ++swept.dropped;
    drop(hash_of(ref), item, Cause::kErased);
  });
  sequence_.advance();
  return swept;
}

void Shard::prepare_to_move(SlabId slab) {
  check_open_slabs();
  if (!prefixes_.has_none_after(pool_[slab].sealed_at)) drop_flushed_in(slab);
}

std::optional<PrefixTable::Swept> Shard::sweep_flushed(uint64_t number) {
  const SlabId slab = log_.next_in_pass(number);
  if (slab == SlabId::kNone) return std::nullopt;
  log_.hold(slab);
  const PrefixTable::Swept swept = drop_flushed_in(slab);
  log_.end_walk();
  return swept;
}

Xcache::PrefixFlush Xcache::flush_prefix(std::string_view prefix, Seconds now) {
  const std::lock_guard flushing(flush_mutex_);
  if (!prefixes_.is_open() && !make_prefix_table(now)) return PrefixFlush::kNoMemory;
  const std::lock_guard lock(prefix_mutex_);
  const uint64_t id = prefixes_.id_of(prefix);
  if (!prefixes_.has_room_for(id)) return PrefixFlush::kTooMany;
  if (prefixes_.empty()) show_prefixes(true);
  prefixes_.add(id, [this] {
    return PrefixTable::Flush{pool_.advance_clock() + 1, tier_ != nullptr ? tier_->end() : 0};
  });
  return PrefixFlush::kDone;
}

std::optional<PrefixTable::Swept> Xcache::sweep_flushed() {
  const std::lock_guard sweeping(sweep_mutex_);
  if (!pass_) {
    const uint64_t latest = prefixes_.latest().number;
    if (latest <= swept_.memory) return std::nullopt;
    pass_ = {.number = latest};
  }
  {
    Shard& shard = *shards_[pass_->shard];
    const std::lock_guard lock(shard.mutex());
    if (!std::exchange(pass_->is_in_shard, true)) {
      shard.check_open_slabs();
      shard.log_.begin_pass();
    }
    if (const auto swept = shard.sweep_flushed(pass_->number)) return swept;
  }
  pass_->is_in_shard = false;
  if (++pass_->shard == geometry_.shards) {
    swept_.memory = std::exchange(pass_, std::nullopt)->number;
    retire_prefixes();
  }
  return PrefixTable::Swept{};
}

void Xcache::note_tier_swept(uint64_t number) {
  const std::lock_guard sweeping(sweep_mutex_);
  swept_.tier = number;
  retire_prefixes();
}

void Xcache::retire_prefixes() {
  const std::lock_guard lock(prefix_mutex_);
  if (prefixes_.empty()) return;
  prefixes_.retire(std::min<uint64_t>(swept_.memory, lent_ != 0 ? swept_.tier : UINT64_MAX));
  if (prefixes_.empty()) show_prefixes(false);
}

// The next tier counts its positions from the start.
void Xcache::forget_tier_positions() {
  for (const PrefixTable::Entry& entry : prefixes_.entries())
    prefixes_.add(entry.id, [&] { return PrefixTable::Flush{entry.flush.number, 0}; });
  if (!prefixes_.empty()) prefixes_.retire(0);  // It works out the latest flush again.
}

void Xcache::show_prefixes(bool are_pending) {
  for (unsigned i = 0; i < geometry_.shards; ++i)
    commit(tables_.shard(i).prefixes, are_pending ? prefix_slab_ : SlabId::kNone);
}

size_t Xcache::slabs_for_prefixes() const {
  return (PrefixTable::kParts * PrefixTable::kPartBytes - 1) / slab_bytes() + 1;
}

std::optional<SlabId> Xcache::take_any_slab(Seconds now) {
  std::unique_lock exclusive(exclusive_mutex_, std::defer_lock);
  if (!evicts_) exclusive.lock();
  const size_t most_steps =
      (RecordHeader::kMaxReads + 1) * (kEvictionsPerRead + size_t{geometry_.slabs});
  for (unsigned steps = 0; steps < most_steps; ++steps) {
    if (const std::optional<SlabId> slab = pool_.take()) return slab;
    if (evicts_) {
      reclaim_for_slab(now, steps);
    } else if (const std::lock_guard lock(shards_[0]->mutex()); !compact_for(*shards_[0], now)) {
      break;
    }
  }
  return pool_.take();
}

// The slabs are kept from then on, so a Reader never finds anything else in them.
bool Xcache::make_prefix_table(Seconds now) {
  std::vector<SlabId> slabs;
  while (slabs.size() < slabs_for_prefixes()) {
    const std::optional<SlabId> id = take_any_slab(now);
    if (!id) {
      for (const SlabId taken : slabs) pool_.give_back(taken);
      return false;
    }
    slabs.push_back(*id);
  }
  for (size_t number = 0; number < slabs.size(); ++number) {
    Slab& slab = pool_[slabs[number]] = {};
    slab.used = static_cast<uint32_t>(
        std::min(slab_bytes(), PrefixTable::kParts * PrefixTable::kPartBytes));
    slab.label() = number;
    std::fill_n(start_of(slabs[number]), slab.used, std::byte{0});
    commit(slab.owner, Slab::kPrefixes);
  }
  open_prefix_table(slabs);
  apply_limit();
  return true;
}

void Xcache::open_prefix_table(const std::vector<SlabId>& slabs) {
  std::array<size_t, PrefixTable::kParts> offsets{};
  for (size_t part = 0; part < offsets.size(); ++part) {
    const size_t at = part * PrefixTable::kPartBytes;
    const std::byte* const start = start_of(slabs[at / slab_bytes()]);
    offsets[part] = static_cast<size_t>(start - tables_.base()) + at % slab_bytes();
  }
  const std::lock_guard lock(prefix_mutex_);
  prefixes_.open(tables_.base(), offsets, header_.hash_seed);
  prefix_slab_ = slabs.front();
  prefix_slabs_ = slabs.size();
}

// A table is incomplete if its making was interrupted, or if a repair has dropped a part. If it had
// entries, nothing tells any more which items were flushed, so all are.
void Xcache::recover_prefixes() {
  std::vector<SlabId> slabs;
  for (uint32_t number = tables_.first_slab(); number < tables_.end_slab(); ++number) {
    if (pool_[SlabId{number}].owner == Slab::kPrefixes) slabs.push_back(SlabId{number});
  }
  std::ranges::sort(slabs, {}, [this](SlabId id) { return pool_[id].label(); });
  if (slabs.size() == slabs_for_prefixes()) {
    open_prefix_table(slabs);
  } else {
    for (const SlabId id : slabs) commit(pool_[id].owner, 0);
    for (unsigned i = 0; i < geometry_.shards; ++i) {
      if (tables_.shard(i).prefixes != SlabId::kNone) begin_flush();
    }
  }
  show_prefixes(!prefixes_.empty());
}

}  // namespace xtypes

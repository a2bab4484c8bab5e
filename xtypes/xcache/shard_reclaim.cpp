// How a shard gets space back: by sweeping out expired items, by compacting, and by evicting.

#include <algorithm>
#include <array>

#include "xtypes/xcache/shard.hpp"

namespace xtypes {
namespace {

// Delays records in groups, so that their index buckets are prefetched before `act` needs them.
template <typename Act>
class Prefetched {
 public:
  Prefetched(const Xhash& index, Act act) : index_(index), act_(act) {}

  void add(uint64_t hash, Ref ref) {
    index_.prefetch(hash);
    pending_[count_++] = {hash, ref};
    if (count_ == pending_.size()) finish();
  }
  void finish() {
    for (size_t i = 0; i < count_; ++i) act_(pending_[i].hash, pending_[i].ref);
    count_ = 0;
  }

 private:
  struct Entry {
    uint64_t hash;
    Ref ref;
  };

  const Xhash& index_;
  Act act_;
  std::array<Entry, 32> pending_{};
  size_t count_ = 0;
};

// Sweeping at each expiry could read all memory every second. So until its `reclaim_at`, a slab is
// swept at most this often.
constexpr Seconds kSweepInterval = 60;

}  // namespace

bool Shard::sweep(Seconds now) {
  const SlabId slab = log_.due_for_sweep(now);
  if (slab == SlabId::kNone) return false;
  log_.begin_walk(slab);
  drop_victims(slab, now, 0);
  log_.end_walk();
  return true;
}

void Shard::reclaim_expired(Seconds now) {
  const SlabId slab = log_.due_for_reclaim(now);
  if (slab == SlabId::kNone) return;
  log_.begin_walk(slab);
  drop_victims(slab, now, 0);
  if (log_.slack_of(slab) >= log_.reclaim_bytes()) evacuate(slab, generation_for_survivors(slab));
  log_.end_walk();
}

bool Shard::shrink_index() {
  const Sequence::Change change(sequence_);
  const std::optional<uint32_t> page = index_.shrink();
  if (page) pool_.give_back(static_cast<SlabId>(*page));
  update_charge();
  return page.has_value();
}

void Shard::compact(SlabId slab, Seconds now) {
  if (slab == SlabId::kNone) return;
  log_.begin_walk(slab);
  if (pool_[slab].sweep_at <= now) drop_victims(slab, now, 0);
  evacuate(slab, generation_for_survivors(slab));
  log_.end_walk();
}

void Shard::compact_open_slab(Generation generation) {
  const SlabId slab = log_.open_slab(generation);
  if (slab == SlabId::kNone) return;
  log_.begin_walk(slab);
  log_.seal(generation);
  evacuate(slab, Generation::kProbation);
  log_.end_walk();
}

// Without eviction there is no use for a second generation, or for the open slab that it takes.
Generation Shard::generation_for_survivors(SlabId slab) {
  if (ledger_ != nullptr) count_if_needed(slab);  // That may change its generation.
  return quota_ != nullptr ? Generation::kProbation : pool_[slab].generation;
}

bool Shard::is_worth_evacuating(SlabId slab) const {
  return log_.slack_of(slab) >= geometry_.slab_bytes() / 8;
}

void Shard::evict(Generation generation, Seconds now, unsigned reads_to_stay) {
  const SlabId slab = log_.oldest(generation);
  if (slab == SlabId::kNone) return;
  log_.begin_walk(slab);
  drop_victims(slab, now, reads_to_stay);
  if (is_worth_evacuating(slab)) {
    evacuate(slab, Generation::kProtected);
  } else {
    log_.requeue(slab, Generation::kProtected);
  }
  log_.end_walk();
}

// Drops the slab's items that have expired or have fewer than `reads_to_stay` reads. If that is not
// zero, each surviving item loses one read. A chunk stays or goes with its item, whichever slab
// that is in. An item that is being replaced needs no reads. With a `filter`, neither does an item
// that its reserve retains, and that one keeps its reads.
void Shard::drop_victims(SlabId slab, Seconds now, unsigned reads_to_stay,
                         RetentionFilter* filter) {
  Prefetched victims(index_, [&](uint64_t hash, Ref ref) {
    const Item item(records_, ref);
    const bool expired = has_expired(item.expiry(), now);
    if (!expired && filter != nullptr && retains(item, *filter)) return;
    if (!expired) state_.last_evicted_idle = now - std::min(now, item.last_access(now));
    drop(hash, item, expired ? Cause::kExpired : Cause::kEvicted);
  });

  log_.for_each_record(slab, [&](Ref ref) {
    RecordHeader& header = records_.header(ref);
    if (!header.is_item()) return;
    const Item item(records_, ref);
    if (has_expired(item.expiry(), now) ||
        (header.reads < reads_to_stay && std::ranges::count(being_replaced_, item.key()) == 0)) {
      victims.add(hasher_(item.key()), ref);
      return;
    }
    if (filter != nullptr) {
      if (retains(item, *filter)) return;
      filter->read.push_back(ref);
    }
    if (reads_to_stay != 0 && header.reads != 0) --header.reads;
  });
  victims.finish();
  if (pool_[slab].sweep_at != SlabLog::kNoSweep) log_.plan_sweep(slab, now + kSweepInterval);
}

// What one slab held fits in the open slab and one more, so this takes at most one spare. If pins
// have left none, the items that do not fit are evicted.
void Shard::evacuate(SlabId slab, Generation into) {
  Prefetched survivors(index_, [&](uint64_t hash, Ref ref) { move_out(slab, hash, ref, into); });
  log_.for_each_record(slab, [&](Ref ref) {
    survivors.add(records_.header(ref).is_item() ? hash_of(ref) : 0, ref);
  });
  survivors.finish();
  commit(state_.intents.evacuating, SlabId::kNone);
}

bool Shard::fits(Ref ref, Generation into) const {
  return geometry_.padded(records_.header(ref).bytes()) <= log_.free_bytes(into);
}

// Moves one record of a slab that is being evacuated.
void Shard::move_out(SlabId slab, uint64_t hash, Ref ref, Generation into) {
  if (records_.header(ref).dead) return;  // It has gone with another record of its item.
  if (!fits(ref, into)) {
    const std::optional<SlabId> spare = pool_.take_spare();
    if (!spare) return evict_item_with(ref);
    state_.intents.into = into;
    commit(state_.intents.evacuating, slab);
    open_slab(into, *spare);
  }
  move(hash, ref, into);
}

void Shard::evict_item_with(Ref record) {
  while (!records_.header(record).is_item()) record = records_.chunk(record).previous;
  drop(hash_of(record), Item(records_, record), Cause::kEvicted);
}

void Shard::move(uint64_t hash, Ref from, Generation into) {
  const RecordHeader header = records_.header(from);
  const Ref to = state_.intents.copy = log_.end(into);
  std::memcpy(records_.bytes(to), records_.bytes(from), header.bytes());
  if (header.is_item()) log_.note_expiry(Item(records_, to));
  if (ledger_ != nullptr && into == kRetained && header.is_item()) {
    const unsigned reserve = ledger_->table().find(Item(records_, to).key()).value();
    note_retained(log_.open_slab(into), only_reserve(reserve));
  }

  commit(state_.intents.moving, from);
  log_.append(into, geometry_.padded(header.bytes()));
  relink(to);
  if (header.is_item()) index_.replace(hash, from, to);
  state_.stats.moved_bytes += log_.release(from);
  commit(state_.intents.moving, Ref::kNone);
}

// Points a record's neighbours in its chain at its copy.
void Shard::relink(Ref copy) {
  if (const Ref next = records_.next(copy); next != Ref::kNone)
    records_.chunk(next).previous = copy;
  if (!records_.header(copy).is_item()) commit(records_.link(records_.chunk(copy).previous), copy);
}

}  // namespace xtypes

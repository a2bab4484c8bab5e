// How a shard keeps its part of the ReserveLedger, and evicts without touching what is reserved.

#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// An item is charged as under a Quota, so that the charge never changes while the item exists.
size_t Shard::reserve_charge(Item item) const { return footprint(item) + Quota::kIndexBytes; }

std::optional<unsigned> Shard::add_to_reserve(Item item) {
  const std::optional<unsigned> reserve = ledger_->table().find(item.key());
  if (reserve) ledger_->add({number_, *reserve}, reserve_charge(item));
  return reserve;
}

void Shard::remove_from_reserve(Item item) {
  const SlabId slab = log_.slab_of(item.ref());
  const std::optional<unsigned> reserve = ledger_->table().find(item.key());
  if (reserve && ledger_->note_of(slab).is_counted)
    ledger_->remove({number_, *reserve}, reserve_charge(item));
}

void Shard::note_reserve_eviction(Item item) {
  if (const std::optional<unsigned> reserve = ledger_->table().find(item.key()))
    ++ledger_->shares_of(number_)[*reserve].evicted;
}

// An open slab counts as retained now.
void Shard::note_retained(SlabId slab, ReserveSet reserves) {
  ledger_->note_of(slab).retained |= reserves;
  const uint64_t sealed_at = pool_[slab].sealed_at;
  ledger_->note_retained(number_, reserves, sealed_at != 0 ? sealed_at : pool_.clock());
}

// Calls `visit(SlabId)` from the oldest slab of a generation to its open one, until that returns
// true. Returns that slab, or kNone.
template <typename Visit>
SlabId Shard::find_slab(Generation generation, Visit visit) const {
  for (SlabId id = log_.oldest(generation); id != SlabId::kNone; id = pool_.links(id).newer) {
    if (visit(id)) return id;
  }
  const SlabId open = log_.open_slab(generation);
  return open != SlabId::kNone && visit(open) ? open : SlabId::kNone;
}

void Shard::use_ledger(ReserveLedger& ledger) {
  ledger_ = &ledger;
  for (const SlabId slab : log_.slabs()) ledger.note_of(slab).is_counted = false;
  for (const Generation generation : {Generation::kProbation, kRetained}) {
    if (const SlabId open = log_.open_slab(generation); open != SlabId::kNone) count(open);
  }
}

void Shard::count(SlabId slab) {
  ReserveSet reserves = 0;
  bool has_others = false;
  log_.for_each_record(slab, [&](Ref ref) {
    if (!records_.header(ref).is_item()) return;
    const std::optional<unsigned> reserve = add_to_reserve(Item(records_, ref));
    reserves |= reserve ? only_reserve(*reserve) : 0;
    has_others = has_others || !reserve;
  });
  ledger_->note_of(slab) = {};
  if (pool_[slab].generation != kRetained) return;
  if (!has_others) return note_retained(slab, reserves);
  // It is from a run with other reserves, or with none.
  if (slab == log_.open_slab(kRetained)) log_.seal(kRetained);
  log_.requeue(slab, Generation::kProbation);
}

void Shard::count_if_needed(SlabId slab) {
  if (!ledger_->note_of(slab).is_counted) count(slab);
}

bool Shard::count_next_slab() {
  for (const Generation generation : {kRetained, Generation::kProbation}) {
    const SlabId slab =
        find_slab(generation, [this](SlabId id) { return !ledger_->note_of(id).is_counted; });
    if (slab == SlabId::kNone) continue;
    count(slab);
    return true;
  }
  ledger_->finish_counting(number_);
  return false;
}

bool Shard::retains(Item item, RetentionFilter& filter) const {
  const std::optional<unsigned> reserve = ledger_->table().find(item.key());
  if (!reserve) return false;
  const bool is_over = filter.floor == Floor::kNothing ||
                       (filter.floor == Floor::kSize ? ledger_->is_over_size(*reserve)
                                                     : ledger_->is_over_margin(*reserve));
  if (is_over && (filter.exempt & only_reserve(*reserve)) == 0) return false;
  filter.retained |= only_reserve(*reserve);
  return true;
}

// Once even the most reads no longer save an item, the oldest slabs are a run of reserved items,
// which may be as long as the memory. A slab from anywhere then ends the store's wait. While the
// shard is being counted, that would only put items out of order, since all seem to be reserved.
SlabId Shard::next_on_probation(unsigned reads_to_stay) const {
  const SlabId oldest = log_.oldest(Generation::kProbation);
  if (oldest == SlabId::kNone || reads_to_stay <= RecordHeader::kMaxReads + 1 ||
      !ledger_->is_counted(number_))
    return oldest;
  std::vector<SlabId> sealed;
  for (SlabId id = oldest; id != SlabId::kNone; id = pool_.links(id).newer) sealed.push_back(id);
  constexpr uint64_t kGoldenRatio = 0x9e37'79b9'7f4a'7c15;
  return sealed[(pool_.clock() * kGoldenRatio >> 32) % sealed.size()];
}

void Shard::evict_on_probation(SlabId slab, Seconds now, unsigned reads_to_stay) {
  if (slab == SlabId::kNone) return;
  count_if_needed(slab);
  log_.begin_walk(slab);
  if (slab == log_.open_slab(Generation::kProbation)) log_.seal(Generation::kProbation);
  RetentionFilter filter{Floor::kMargin};
  drop_victims(slab, now, reads_to_stay, &filter);
  if (is_worth_evacuating(slab) || (filter.retained != 0 && !filter.read.empty())) {
    separate_survivors(slab, filter.read);
  } else if (filter.read.empty()) {
    log_.requeue(slab, kRetained);
    ledger_->note_of(slab).retained = 0;
    note_retained(slab, filter.retained);
  } else {
    log_.requeue(slab, Generation::kProbation);
  }
  log_.end_walk();
}

void Shard::evict_retained(unsigned reserve, Floor floor, Seconds now, unsigned reads_to_stay) {
  // Other reserves that are over their size lose items too, unless they have older ones.
  RetentionFilter filter{floor};
  const SlabId slab = find_slab(kRetained, [&](SlabId id) {
    const ReserveSet reserves = ledger_->note_of(id).retained;
    if ((reserves & only_reserve(reserve)) != 0) return true;
    filter.exempt |= reserves;
    return false;
  });
  if (slab != SlabId::kNone) {
    log_.begin_walk(slab);
    drop_victims(slab, now, reads_to_stay, &filter);
    ledger_->note_of(slab).retained = filter.retained;
    // A move would make what is left of the reserve's oldest items its newest.
    const bool has_more = (filter.retained & only_reserve(reserve)) != 0;
    if (!filter.read.empty() || (!has_more && is_worth_evacuating(slab))) {
      if (slab == log_.open_slab(kRetained)) log_.seal(kRetained);
      separate_survivors(slab, filter.read);
    }
    log_.end_walk();
  }
  update_retained_times();
}

void Shard::update_retained_times() {
  // No time that is still needed is zero meanwhile, so no other thread evicts newer items instead.
  const std::span<ReserveLedger::Share> shares = ledger_->shares_of(number_);
  std::array<uint64_t, ReserveTable::kMaxReserves> times{};
  ReserveSet seen = 0;
  find_slab(kRetained, [&](SlabId id) {
    const uint64_t sealed_at = pool_[id].sealed_at;
    for (ReserveSet first = ledger_->note_of(id).retained & ~seen; first != 0; first &= first - 1)
      times[static_cast<size_t>(std::countr_zero(first))] =
          sealed_at != 0 ? sealed_at : pool_.clock();
    seen |= ledger_->note_of(id).retained;
    return false;
  });
  for (size_t i = 0; i < shares.size(); ++i)
    shares[i].retained_at.store(times[i], std::memory_order_relaxed);
}

// Moves the items that were `read` to probation, and the other records to kRetained. There is only
// one spare. If the first kind has taken it, the records that kRetained has no space for follow.
void Shard::separate_survivors(SlabId slab, const std::vector<Ref>& read) {
  for (const Ref ref : read) move_out(slab, hash_of(ref), ref, Generation::kProbation);
  if (state_.intents.evacuating != slab) return evacuate(slab, kRetained);
  log_.for_each_record(slab, [&](Ref ref) {
    if (fits(ref, kRetained))
      move(records_.header(ref).is_item() ? hash_of(ref) : 0, ref, kRetained);
  });
  evacuate(slab, Generation::kProbation);
}

}  // namespace xtypes

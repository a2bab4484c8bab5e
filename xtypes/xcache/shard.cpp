#include "xtypes/xcache/shard.hpp"

#include <algorithm>

namespace xtypes {
namespace {

constexpr Generation kProbation = Generation::kProbation;

}  // namespace

Shard::Shard(const Tables& tables, unsigned number, bool is_shared, SlabPool& pool, Quota* quota,
             const PrefixTable& prefixes, Hasher hasher)
    : mutex_(is_shared),
      state_(tables.shard(number)),
      cas_floor_(tables.header().cas_floor),
      has_short_headers_(tables.header().has_short_headers()),
      number_(number),
      geometry_(tables.geometry()),
      records_(tables.records(number)),
      pool_(pool),
      prefixes_(prefixes),
      hasher_(hasher),
      index_(tables.index_state(number), tables.base(), geometry_.index_shape(),
             [this](Ref ref) { return hash_of(ref); }),
      quota_(quota),
      sequence_(state_.sequence),
      log_(number, pool, geometry_, records_, sequence_, state_.checked_at, prefixes,
           [this](SlabId slab) { prepare_to_move(slab); }) {}

void Shard::mark_read(const ReadMark& mark) {
  const Ref same = index_.find(mark.hash, [&](Ref ref) {
    return static_cast<uint32_t>(Item(records_, ref).cas()) == mark.cas;
  });
  if (same != Ref::kNone) return mark_read(Item(records_, same), mark.time);
  const Ref newer = index_.find(mark.hash, [&](Ref ref) { return hash_of(ref) == mark.hash; });
  if (newer != Ref::kNone && records_.header(newer).reads < RecordHeader::kMaxReads)
    ++records_.header(newer).reads;
}

bool Shard::can_amend(Item item, const HeaderUpdate& amendment) const {
  if (!item.record().is_short()) return true;
  return (item.record().has_expiry_field() || amendment.expiry == kNever) &&
         (!amendment.renews_cas || (!amendment.cas && records_.codec().fits_short(next_cas())));
}

void Shard::amend(Item item, const HeaderUpdate& amendment, Seconds now) {
  assert(can_amend(item, amendment));
  ItemHeader& amended = state_.intents.amended = item.header(now);
  amended.expiry = amendment.expiry;
  amended.record.marks = amendment.marks & 0xfU;
  if (amendment.renews_cas) amended.cas = amendment.cas ? *amendment.cas : issue_cas();
  if (amendment.is_read) amended = with_read(amended, now);
  const Sequence::Change change(sequence_);
  commit(state_.intents.amending, item.ref());
  finish_amending();
}

// Each shard counts in steps of the shard count, so that no two issue the same value.
uint64_t Shard::next_cas() const {
  return (std::max(state_.last_cas, cas_floor_) | (geometry_.shards - 1)) + 1 + number_;
}

uint64_t Shard::issue_cas() {
  commit(state_.last_cas, next_cas());
  return state_.last_cas;
}

void Shard::finish_amending() {
  const Item item(records_, state_.intents.amending);
  item.set_header(state_.intents.amended);
  log_.note_expiry(item);
  commit(state_.intents.amending, Ref::kNone);
}

CacheStats Shard::stats() const {
  CacheStats stats = state_.stats;
  stats.index_bytes = index_.pages() * geometry_.slab_bytes();
  return stats;
}

Seconds Shard::oldest_access(Seconds now) const {
  Seconds oldest = now;
  for (const Generation generation : {Generation::kProbation, Generation::kProtected}) {
    const SlabId slab = log_.oldest_or_open(generation);
    if (slab == SlabId::kNone || (ledger_ != nullptr && generation == kRetained)) continue;
    log_.for_each_record(
        slab,
        [&](Ref ref) {
          if (records_.header(ref).is_item())
            oldest = std::min(oldest, Item(records_, ref).last_access(now));
        },
        16);
  }
  return oldest;
}

size_t Shard::slabs_needed(const NewItem& item) const {
  const size_t for_index = needs_page(item) ? 1 : 0;
  const size_t bytes = item.unchained_bytes();
  const size_t chunk = geometry_.chunk_bytes();
  if (bytes <= chunk)
    return for_index + (geometry_.padded(bytes) <= log_.free_bytes(kProbation) ? 0 : 1);

  const size_t records = (geometry_.footprint(bytes) + chunk - 1) / chunk;
  const size_t beyond_open_slab = records - std::min(records, log_.free_bytes(kProbation) / chunk);
  const size_t per_slab = geometry_.slab_bytes() / chunk;
  return for_index + (beyond_open_slab + per_slab - 1) / per_slab;
}

Item Shard::allocate(const NewItem& item, Seconds now) {
  assert(!item.key.empty() && item.key.size() <= UINT8_MAX && item.value_size <= UINT32_MAX);
  if (quota_ != nullptr) charge_in_advance(item);
  if (needs_page(item)) {
    const Sequence::Change change(sequence_);
    index_.add_page(static_cast<uint32_t>(take_reserved()));
  }

  const RecordHeader record = first_record_of(item);
  const Ref ref = find_space(record.bytes());
  const Item fresh(records_, ref);
  fresh.set_header({record, item.expiry, now, item.cas ? *item.cas : issue_cas()});
  char* const key = fresh.key_bytes();
  if (item.flags != 0) std::memcpy(key - sizeof item.flags, &item.flags, sizeof item.flags);
  std::memcpy(key, item.key.data(), item.key.size());
  if (record.chained) records_.chain(ref) = {Ref::kNone, static_cast<uint32_t>(item.value_size)};
  append_record(record.bytes(), state_.intents.arriving, ref);

  log_.note_expiry(fresh);
  if (!record.chained) return fresh;
  Ref previous = ref;
  for (size_t left = item.value_size - fresh.first_piece().size(); left != 0;) {
    const size_t bytes = std::min(sizeof(ChunkHeader) + left, geometry_.chunk_bytes());
    const Ref next = find_space(bytes);
    RecordHeader chunk{};
    chunk.size_code = bytes & 0x7fffU;
    records_.chunk(next) = {chunk, previous, Ref::kNone};
    append_record(bytes, records_.link(previous), next);
    previous = next;
    left -= bytes - sizeof(ChunkHeader);
  }
  return fresh;
}

RecordHeader Shard::first_record_of(const NewItem& item) const {
  RecordHeader record{};
  record.key_size = static_cast<uint8_t>(item.key.size());
  record.chained = item.unchained_bytes() > geometry_.chunk_bytes();
  record.has_flags = item.flags != 0;
  record.marks = item.marks & 0xfU;
  record.reads = item.reads & RecordHeader::kMaxReads;
  size_t code = std::min(item.unchained_bytes(), geometry_.chunk_bytes());
  if (item.stays_short || (code <= ShortHeader::kLargestRecord && !record.chained && !item.cas &&
                           has_short_headers_ && records_.codec().fits_short(next_cas()))) {
    code -= sizeof(ItemHeader);
    code += item.expiry == kNever && !item.stays_short
                ? offsetof(ShortHeader, expiry)
                : sizeof(ShortHeader) + RecordHeader::kShortWithExpiry;
    code += RecordHeader::kShort;
  }
  record.size_code = code & 0x7fffU;
  return record;
}

// Returns where the next record goes.
Ref Shard::find_space(size_t bytes) {
  if (geometry_.padded(bytes) > log_.free_bytes(kProbation)) open_slab(kProbation, take_reserved());
  return log_.end(kProbation);
}

void Shard::open_slab(Generation generation, SlabId id) {
  log_.open(generation, id);
  if (ledger_ != nullptr) ledger_->note_of(id) = {};
}

// Recovery can reach the record, through `link`, before its slab counts it.
void Shard::append_record(size_t bytes, Ref& link, Ref ref) {
  const size_t padded = geometry_.padded(bytes);
  commit(link, ref);
  log_.append(kProbation, padded);
  state_.stats.item_bytes += padded;
}

SlabId Shard::take_reserved() {
  assert(!reserved_.empty());
  const SlabId id = reserved_.back();
  reserved_.pop_back();
  return id;
}

void Shard::publish(uint64_t hash, Item fresh) {
  ++state_.stats.items;
  ++state_.stats.stored;
  if (const Item old = lookup(hash, fresh.key())) {
    // A key keeps its read count when it is overwritten.
    if (old.reads() > fresh.reads()) fresh.record().reads = old.record().reads;
    commit(state_.intents.leaving, old.ref());
    index_.replace(hash, old.ref(), fresh.ref());
    if (quota_ != nullptr && footprint(fresh) < footprint(old)) note_removal(old);
    release(old);
  } else {
    std::optional<Sequence::Change> change;
    if (index_.is_crowded(hash)) change.emplace(sequence_);
    while (const Item victim{records_, index_.insert(hash, fresh.ref())}) {
      drop(hasher_(victim.key()), victim, Cause::kEvicted);
    }
    if (tier_ != nullptr) tier_->forget(hash);
  }
  commit(state_.intents.arriving, Ref::kNone);
  // Only now, so that an overwrite never takes a reserve over its size for a moment.
  if (ledger_ != nullptr) add_to_reserve(fresh);
  update_charge();
}

Shard::Reservation::Reservation(Shard& shard, Status status, Gathered gathered)
    : status_(status), gathered_(std::move(gathered)), shard_(&shard) {
  assert(shard.reserved_.empty());
  shard.reserved_.swap(gathered_.slabs);
  shard.is_admitted_ = status == Status::kFound;
}

void Shard::Reservation::Release::operator()(Shard* shard) const {
  shard->is_admitted_ = false;
  while (!shard->reserved_.empty()) shard->pool_.give_back(shard->take_reserved());
}

[[gnu::noinline]] void Shard::drop(uint64_t hash, Item item, Cause cause) {
  CacheStats& stats = state_.stats;
  const bool unfetched = (item.marks() & kFetched) == 0;
  bool is_kept = tier_ != nullptr && cause == Cause::kEvicted && !is_flushed(item) &&
                 tier_->insert(hash, item);
  // A flush that came during the insert may not cover the copy's position.
  if (cause == Cause::kEvicted && is_flushed(item)) {
    cause = Cause::kErased;
    is_kept = false;
  }
  if (tier_ != nullptr && !is_kept) tier_->forget(hash);
  if (cause == Cause::kExpired) {
    ++stats.expired;
    stats.expired_unfetched += unfetched ? 1 : 0;
  } else if (cause == Cause::kEvicted && !is_kept) {
    ++stats.evicted;
    stats.evicted_with_expiry += item.expiry() != kNever ? 1U : 0U;
    stats.evicted_unfetched += unfetched ? 1 : 0;
    if (ledger_ != nullptr) note_reserve_eviction(item);
    if (listener_ != nullptr && listener_->is_on()) listener_->on_eviction(item);
  }
  commit(state_.intents.leaving, item.ref());
  index_.erase(hash, item.ref());
  if (quota_ != nullptr) note_removal(item);
  release(item);
  update_charge();
}

// Frees the records of the `leaving` item, once it is out of the index.
void Shard::release(Item item) {
  --state_.stats.items;
  if (ledger_ != nullptr) remove_from_reserve(item);
  for (Ref ref = item.ref(); ref != Ref::kNone; ref = records_.next(ref)) {
    state_.stats.item_bytes -= log_.release(ref);
  }
  commit(state_.intents.leaving, Ref::kNone);
  log_.give_back_emptied();
}

void Shard::clear() {
  const Sequence::Change change(sequence_);
  index_.clear([this](uint32_t page) { pool_.give_back(static_cast<SlabId>(page)); });
  log_.clear();
  if (tier_ != nullptr) tier_->clear(number_);
  if (ledger_ != nullptr) ledger_->clear(number_);
  state_.stats.items = 0;
  state_.stats.item_bytes = 0;
  largest_.store(0, std::memory_order_relaxed);
  update_charge();
}

}  // namespace xtypes

#include "xtypes/xcache.hpp"

#include <algorithm>

namespace xtypes {
namespace {

// Above this share of dead bytes, space comes from compaction and nothing is evicted.
constexpr double kMaxSlack = 0.09;
// A protected slab stays this many times as long as a probation slab. A higher factor gains little
// on real traces, and is slower to evict a working set that is no longer used.
constexpr double kProtectedAgeFactor = 2;
// Compacting the shard that needs space helps at once. Compacting another helps only once it frees
// a slab.
constexpr double kSameShardBias = 2;
// With items of one size no attempt helps, so there are few.
constexpr unsigned kRepackAttempts = 4;

// The candidate with the highest score so far.
struct BestCandidate {
  void offer(unsigned candidate, double candidate_score, Generation of = Generation::kProbation) {
    if (candidate_score <= score) return;
    shard = candidate;
    generation = of;
    score = candidate_score;
  }

  unsigned shard = 0;
  Generation generation = Generation::kProbation;
  double score = 0;
};

}  // namespace

struct Xcache::Step {
  enum class Kind : uint8_t { kCompact, kRemoveDead, kReclaimExpired, kTrim, kEvict } kind;
  unsigned shard;
  Generation generation = Generation::kProbation;
};

Shard::Reservation Xcache::reserve(const NewItem& item, Seconds now, IfFull if_full) {
  using Status = Shard::Reservation::Status;
  Shard& shard = shard_of(item.hash);
  Shard::Gathered gathered{.exclusive = {exclusive_mutex_, std::defer_lock}};
  shard.apply_flushes(item.hash, item.key);
  if (before_reclaim_ && !shard.has_room(item)) {
    shard.mutex().unlock();
    before_reclaim_();
    shard.mutex().lock();
  }
  bool is_found = true;
  if (shard.has_room(item)) {
    // There is nothing to do.
  } else if (evicts_) {
    gather_by_evicting(item, now, gathered);
  } else {
    lock_exclusive(shard, gathered);  // The Quota has headroom for one store.
    is_found = gather_within_quota(item, now, if_full, gathered);
  }
  return {shard, is_found ? Status::kFound : Status::kNone, std::move(gathered)};
}

bool Xcache::lengthen_header(uint64_t hash, std::string_view key, Seconds now) {
  Shard& shard = shard_of(hash);
  const auto copy_of = [&](Item item) {
    NewItem copy{hash,          key,          item.value_size(), item.flags(),
                 item.expiry(), item.marks(), item.cas(),        item.reads()};
    copy.stays_short = !item.record().has_expiry_field();
    return copy;
  };
  const NewItem copy = copy_of(shard.lookup(hash, key));
  const Shard::Reservation room = reserve(copy, now);
  if (room.status() != Shard::Reservation::Status::kFound) return false;
  shard.apply_flushes(hash, key);
  const Item item = shard.lookup(hash, key);
  if (!item || !item.record().is_short() || item.cas() != copy.cas) return true;
  shard.store(copy_of(item), item.last_access(now), [&](ValueWriter& writer) {
    item.read_value([&](std::string_view piece) { writer.write(piece); });
  });
  --shard.state_.stats.stored;
  return true;
}

void Xcache::reclaim_ahead(Seconds now) {
  if (before_reclaim_) before_reclaim_();
  for (size_t steps = 0; steps < 4 * slabs_ahead_ && is_short_of_free_slabs(); ++steps) {
    if (may_evict_ahead()) take_step(choose_step(now), now, 1);
  }
}

void Xcache::lock_exclusive(Shard& shard, Shard::Gathered& gathered) {
  if (gathered.exclusive.try_lock()) return;
  shard.mutex().unlock();
  gathered.exclusive.lock();
  shard.mutex().lock();
}

void Xcache::gather_by_evicting(const NewItem& item, Seconds now, Shard::Gathered& gathered) {
  Shard& shard = shard_of(item.hash);
  const auto allow_evicting_old = [&] {
    std::erase_if(shard.being_replaced_, [&](auto key) { return key.data() == item.key.data(); });
  };
  if (const Item old = shard.lookup(item.hash, item.key)) {
    shard.being_replaced_.push_back(item.key);
    // If every writer held two values of this size, none of them might be able to finish.
    if (memory_for(old.value_size() + item.value_size, writers_) > limit())
      lock_exclusive(shard, gathered);
  }
  // After this many evictions without a free slab, only items that are being replaced are left.
  const size_t most_evictions =
      (RecordHeader::kMaxReads + 1) * (kEvictionsPerRead + size_t{geometry_.slabs});

  unsigned evictions = 0;  // Since a slab was last taken.
  while (shard.slabs_needed(item) > gathered.slabs.size()) {
    if (try_to_take_slab(gathered)) {
      evictions = 0;
      continue;
    }
    const Step step = choose_step(now);
    if (step.kind == Step::Kind::kEvict && ++evictions == most_evictions) {
      gathered.replacing = std::make_unique<Sequence::Change>(shard.sequence_);
      allow_evicting_old();
    }
    take_step_for(shard, step, now, 1 + evictions / kEvictionsPerRead);
  }
  allow_evicting_old();
}

bool Xcache::gather_within_quota(const NewItem& item, Seconds now, IfFull if_full,
                                 Shard::Gathered& gathered) {
  Shard& shard = shard_of(item.hash);
  const auto erase_old = [&] {
    const Item old = shard.lookup(item.hash, item.key);
    if (!old || if_full == IfFull::kKeepOld) return false;
    shard.erase(item.hash, old);
    return true;
  };
  for (bool is_old_erased = false;;) {
    if (!is_old_erased && !shard.is_within_quota(item)) {
      if (free_some_quota(shard, now)) continue;
      erase_old();
      return false;
    }
    if (shard.slabs_needed(item) <= gathered.slabs.size()) return true;
    if (try_to_take_slab(gathered) || compact_for(shard, now)) continue;
    await_other_writers(shard);  // One of them may be about to give a slab back.
    if (try_to_take_slab(gathered)) continue;
    // Only a cache that was filled past its quota, under other options, can get here.
    if (repack(shard, now)) continue;
    // A refusal would erase the old item as well, so the new one may take its place.
    gathered.replacing = std::make_unique<Sequence::Change>(shard.sequence_);
    if (!erase_old()) return false;
    is_old_erased = true;
  }
}

// Moving records may leave less of each slab unused. Returns whether it did.
bool Xcache::repack(Shard& shard, Seconds now) {
  const std::atomic<uint64_t>& slack = shard.log_.summary().slack;
  const uint64_t before = slack;
  for (unsigned i = 0; i < kRepackAttempts && slack >= before; ++i)
    shard.compact(shard.log_.emptiest(), now);
  return slack < before;
}

bool Xcache::try_to_take_slab(Shard::Gathered& gathered) {
  const std::optional<SlabId> slab = pool_.take();
  if (slab) gathered.slabs.push_back(*slab);
  return slab.has_value();
}

void Xcache::await_other_writers(Shard& held) {
  held.mutex().unlock();
  for (const auto& shard : shards_) const std::lock_guard lock(shard->mutex());
  held.mutex().lock();
}

// Does one step, or returns false if there is none to do.
bool Xcache::free_some_quota(Shard& held, Seconds now) {
  const size_t headroom = quota_.headroom();
  size_t largest = 0;
  for (const auto& shard : shards_) largest = std::max(largest, shard->largest());
  quota_.set_largest(largest);
  if (quota_.headroom() < headroom) return true;

  const auto shard = std::ranges::find_if(shards_, [&](auto& each) { return each->may_trim(now); });
  if (shard != shards_.end()) {
    take_step_for(held, {Step::Kind::kTrim, (*shard)->number_}, now, 0);
    return true;
  }
  if (prefixes_.empty()) return false;
  held.mutex().unlock();
  const bool has_swept = sweep_flushed().has_value();
  held.mutex().lock();
  return has_swept;
}

// Does one step that evicts nothing, or returns false if no dead record is left to remove.
bool Xcache::compact_for(Shard& shard, Seconds now) {
  Step step = choose_step(now);
  if (step.kind == Step::Kind::kEvict) {
    BestCandidate best;
    for (const auto& each : shards_) {
      const SlabLog::Summary& summary = each->log_.summary();
      const auto dead = static_cast<double>(summary.dead.load(std::memory_order_relaxed));
      const double bias = each.get() == &shard ? kSameShardBias : 1;
      best.offer(each->number_, bias * dead / (1 + summary.sealed.load(std::memory_order_relaxed)));
    }
    if (best.score == 0) {
      const SlabId open = shard.log_.open_slab(Generation::kProbation);
      if (open == SlabId::kNone || shard.log_.dead_in(open) == 0) return false;
      shard.compact_open_slab(Generation::kProbation);
      return true;
    }
    step = {Step::Kind::kRemoveDead, best.shard};
  }
  take_step_for(shard, step, now, 0);
  return true;
}

Xcache::Step Xcache::choose_step(Seconds now) const {
  const uint64_t clock = pool_.clock();
  double total_slack = 0;
  BestCandidate sparsest;
  BestCandidate expired;
  BestCandidate oldest;
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    const SlabLog::Summary& summary = shards_[i]->log_.summary();
    const uint32_t sealed = summary.sealed.load(std::memory_order_relaxed);
    if (sealed == 0) continue;
    const auto slack = static_cast<double>(summary.slack.load(std::memory_order_relaxed));

    total_slack += slack;
    sparsest.offer(i, slack / sealed);
    for (const Generation generation : {Generation::kProbation, Generation::kProtected}) {
      const uint64_t since =
          summary.oldest_sealed_at[static_cast<size_t>(generation)].load(std::memory_order_relaxed);
      if (since == 0) continue;
      const auto age = static_cast<double>(1 + clock - std::min(clock, since));
      oldest.offer(i, age / (generation == Generation::kProtected ? kProtectedAgeFactor : 1),
                   generation);
    }
    if (summary.reclaim_at.load(std::memory_order_relaxed) <= now) expired.offer(i, 1);
  }
  // Just after the limit is lowered, the ends of the slabs alone may be a large share of it.
  if (total_slack >= kMaxSlack * static_cast<double>(usable_bytes() - lent_bytes())) {
    return {Step::Kind::kCompact, sparsest.shard};
  }
  if (expired.score > 0) return {Step::Kind::kReclaimExpired, expired.shard};
  return {Step::Kind::kEvict, oldest.shard, oldest.generation};
}

void Xcache::take_step_for(Shard& held, const Step& step, Seconds now, unsigned reads_to_stay) {
  held.mutex().unlock();
  take_step(step, now, reads_to_stay);
  held.mutex().lock();
}

void Xcache::take_step(const Step& step, Seconds now, unsigned reads_to_stay) {
  Shard& shard = *shards_[step.shard];
  const std::lock_guard lock(shard.mutex());
  switch (step.kind) {
    case Step::Kind::kCompact:
      shard.compact(shard.log_.emptiest(), now);
      break;
    case Step::Kind::kRemoveDead:
      shard.compact(shard.log_.most_dead(), now);
      break;
    case Step::Kind::kTrim:
      shard.trim(now);
      break;
    case Step::Kind::kReclaimExpired:
      shard.reclaim_expired(now);
      break;
    case Step::Kind::kEvict:
      if (!shard.shrink_index()) shard.evict(step.generation, now, reads_to_stay);
      break;
  }
}

void Xcache::reclaim_for_slab(Seconds now, unsigned steps) {
  take_step(choose_step(now), now, 1 + steps / kEvictionsPerRead);
}

void Xcache::prefetch([[maybe_unused]] const LookupGroup& group) const {
  // It reads indexes that other threads are changing. ThreadSanitizer cannot know that what it
  // reads is only a hint.
#ifndef __SANITIZE_THREAD__
  group.prefetch<256>(geometry_, shards_.front()->records_,
                      [this](uint64_t hash) -> const Xhash& { return shard_of(hash).index_; });
#endif
}

void Xcache::mark_reads(std::span<const ReadMark> marks) const {
  for_each_locked(marks, [this](const ReadMark& mark) {
    shard_of(mark.hash).mark_read(mark);
    return true;
  });
}

// Does one step, or returns false if there is none to do.
bool Xcache::shrink_to_limit(unsigned writer, Seconds now) {
  if (withhold_slabs() || !may_evict_ahead()) return false;
  if (evicts_) {
    take_step(choose_step(now), now, 1);
    return true;
  }
  Shard& shard = *shards_[writer % geometry_.shards];
  const std::lock_guard lock(shard.mutex());
  return compact_for(shard, now);
}

bool Xcache::maintain(unsigned writer, Seconds now) {
  if (shrink_to_limit(writer, now)) return true;
  for (unsigned i = writer; i < geometry_.shards; i += writers_) {
    const std::lock_guard lock(shards_[i]->mutex());
    if (shards_[i]->sweep(now) || shards_[i]->shrink_index()) return true;
  }
  return false;
}

CacheStats Xcache::stats() const {
  CacheStats total;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(shard->mutex());
    total += shard->stats();
  }
  return total;
}

CacheAges Xcache::ages(Seconds now) const {
  CacheAges ages;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(shard->mutex());
    ages.oldest = std::max(ages.oldest, now - shard->oldest_access(now));
    ages.last_evicted = std::max(ages.last_evicted, shard->state_.last_evicted_idle);
  }
  return ages;
}

void Xcache::flush_at(Seconds when, Seconds now) {
  const std::lock_guard lock(flush_mutex_);
  flush_locked(now);  // A delayed flush that is already due is not cancelled.
  if (when <= std::max(now, CacheHeader::kFlushing)) return flush_now();
  commit(header_.flush_at, when);
}

void Xcache::flush_planned(Seconds now) {
  const std::lock_guard lock(flush_mutex_);
  flush_locked(now);
}

void Xcache::flush_locked(Seconds now) {
  if (has_expired(header_.flush_at.load(std::memory_order_relaxed), now)) flush_now();
}

void Xcache::flush_now() {
  begin_flush();
  finish_flush();
}

void Xcache::begin_flush() {
  commit(header_.unflushed, UINT64_MAX);
  commit(header_.flush_at, CacheHeader::kFlushing);
}

// While `flush_at` is set, other threads wait in `flush_if_due`. So although the shards are
// emptied one by one, a batch that begins after the first is emptied finds nothing in the last. A
// batch that began earlier may store into an emptied shard, so recovery must not empty that shard
// again.
void Xcache::finish_flush() {
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    const uint64_t bit = uint64_t{1} << i;
    if ((header_.unflushed & bit) == 0) continue;
    const std::lock_guard lock(shards_[i]->mutex());
    shards_[i]->clear();
    commit(header_.unflushed, header_.unflushed & ~bit);
  }
  commit(header_.flush_at, kNever);
}

}  // namespace xtypes

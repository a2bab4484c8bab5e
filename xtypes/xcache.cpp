#include "xtypes/xcache.hpp"

#include <algorithm>

namespace xtypes {
namespace {

// Above this share of dead bytes, space comes from compaction and nothing is evicted.
constexpr double kMaxSlack = 0.09;
// After this many slabs of items that all earned another round, the price of a round goes up.
// That bounds the wait of one store.
constexpr unsigned kPatience = 64;
// A proven slab stays this many times as long as a fresh one. More gains little on real traces, and
// is slower to let go of a working set that has passed.
constexpr double kProvenLease = 2;
// A writer reclaims from its own shards unless another's is this much the better choice.
constexpr double kOwnShardBias = 1.25;
// With this share held by items and index, over 80% is live even if all that may have expired has.
constexpr double kFull = 0.86;
// A writer takes up to this many steps to win a slab of its own zone before it borrows one.
constexpr unsigned kStepsBeforeBorrowing = 4;

// The candidate with the highest score so far.
struct Best {
  void offer(unsigned candidate, double candidate_score, Generation of = Generation::kFresh) {
    if (candidate_score <= score) return;
    shard = candidate;
    generation = of;
    score = candidate_score;
  }

  unsigned shard = 0;
  Generation generation = Generation::kFresh;
  double score = 0;
};

}  // namespace

struct Xcache::Step {
  enum class Kind : uint8_t { kCompact, kHarvest, kEvict } kind;
  unsigned shard;
  Generation generation = Generation::kFresh;
};

Shard::Room Xcache::make_room(const NewItem& item, Seconds now) {
  using Verdict = Shard::Room::Verdict;
  Shard& shard = shard_of(item.hash);
  const unsigned writer = writer_of(item.hash);
  unsigned steps = 0;  // Since a slab was last won.
  unsigned evictions = 0;
  const auto win_slab = [&](bool borrows) {
    const std::optional<SlabId> slab = pool_.take(shard.zone_, borrows);
    if (!slab) return false;
    shard.reserved_.push_back(*slab);
    steps = evictions = 0;
    return true;
  };
  while (!shard.has_room(item)) {
    if (win_slab(steps >= kStepsBeforeBorrowing)) continue;
    const Step step = choose_step(writer, now);
    if (step.kind == Step::Kind::kEvict) {
      if (pool_.zone_ends().size() > 1 && !(evicts_ && is_full()) && win_slab(true)) continue;
      if (is_old_in_the_way(shard, item)) return {shard, Verdict::kOldInTheWay};
      if (!evicts_) return {shard, Verdict::kNone};
      ++evictions;
    }
    take_step(step, writer, now, 1 + evictions / kPatience);
    ++steps;
  }
  return {shard, Verdict::kFound};
}

// Whether promise 2 allows an eviction.
bool Xcache::is_full() const {
  size_t held = 0;
  for (const auto& shard : shards_) held += shard->bytes_held();
  return static_cast<double>(held) >= kFull * static_cast<double>(limit());
}

// A kill between erasing the old value and storing the new leaves neither. So wherever an ordinary
// eviction is allowed, it comes first. Promise 2 already allows for gathering one slab.
bool Xcache::is_old_in_the_way(const Shard& shard, const NewItem& item) const {
  if (evicts_ && item.value_size <= geometry_.slab_bytes()) return false;
  const Item old = shard.lookup(item.hash, item.key);
  return old && old.size() > geometry_.chunk_bytes() && !(evicts_ && is_full());
}

Xcache::Step Xcache::choose_step(unsigned writer, Seconds now) const {
  const uint64_t clock = pool_.clock();
  double total_slack = 0;
  Best sparsest;
  Best ripe;
  Best oldest;
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    const SlabLog::Summary& summary = shards_[i]->log_.summary();
    const uint32_t sealed = summary.sealed.load(std::memory_order_relaxed);
    if (sealed == 0) continue;
    const double bias = i % writers_ == writer ? kOwnShardBias : 1;
    const auto slack = static_cast<double>(summary.slack.load(std::memory_order_relaxed));

    total_slack += slack;
    sparsest.offer(i, bias * slack / sealed);
    for (const Generation generation : {Generation::kFresh, Generation::kProven}) {
      const uint64_t since =
          summary.oldest_sealed_at[static_cast<size_t>(generation)].load(std::memory_order_relaxed);
      if (since == 0) continue;
      const auto age = static_cast<double>(1 + clock - std::min(clock, since));
      oldest.offer(i, bias * age / (generation == Generation::kProven ? kProvenLease : 1),
                   generation);
    }
    if (summary.ripe_at.load(std::memory_order_relaxed) <= now) ripe.offer(i, bias);
  }
  if (total_slack >= kMaxSlack * static_cast<double>(limit())) {
    return {Step::Kind::kCompact, sparsest.shard};
  }
  if (ripe.score > 0) return {Step::Kind::kHarvest, ripe.shard};
  return {Step::Kind::kEvict, oldest.shard, oldest.generation};
}

// A thread never holds two writers' locks here, so borrowing cannot deadlock.
void Xcache::take_step(const Step& step, unsigned writer, Seconds now, unsigned reads_to_stay) {
  const unsigned owner = step.shard % writers_;
  if (owner != writer) {
    locks_[writer].unlock();
    locks_[owner].lock();
  }
  Shard& shard = *shards_[step.shard];
  switch (step.kind) {
    case Step::Kind::kCompact:
      shard.compact(now);
      break;
    case Step::Kind::kHarvest:
      shard.harvest(now);
      break;
    case Step::Kind::kEvict:
      if (!shard.shrink_index()) shard.evict(step.generation, now, reads_to_stay);
      break;
  }
  if (owner != writer) {
    locks_[owner].unlock();
    locks_[writer].lock();
  }
}

size_t Xcache::lowest_limit(size_t largest_value) const {
  // Nothing reclaims a shard's two open slabs, its last index page, or its spare.
  const size_t fixed = tables_.bytes() + 4 * size_t{geometry_.shards} * geometry_.slab_bytes();
  return std::min(fixed + memory_for(largest_value, writers_), memory_bytes());
}

void Xcache::set_limit(size_t bytes) {
  assert(bytes <= memory_bytes());
  header_.slabs_to_withhold = (memory_bytes() - bytes) / geometry_.slab_bytes();
  pool_.withhold(header_.slabs_to_withhold);
}

bool Xcache::tidy(unsigned writer, Seconds now) {
  if (!pool_.withhold(header_.slabs_to_withhold)) {
    if (const Step step = choose_step(writer, now); evicts_ || step.kind != Step::Kind::kEvict) {
      take_step(step, writer, now, 1);
      return true;
    }
  }
  for (unsigned i = writer; i < geometry_.shards; i += writers_) {
    if (shards_[i]->sweep(now) || shards_[i]->shrink_index()) return true;
  }
  return false;
}

CacheStats Xcache::stats(unsigned writer) const {
  CacheStats total;
  for (unsigned i = writer; i < geometry_.shards; i += writers_) total += shards_[i]->stats();
  return total;
}

CacheAges Xcache::ages(unsigned writer, Seconds now) const {
  CacheAges ages;
  for (unsigned i = writer; i < geometry_.shards; i += writers_) {
    ages.oldest = std::max(ages.oldest, now - shards_[i]->oldest_access(now));
    ages.last_evicted = std::max(ages.last_evicted, shards_[i]->state_.last_evicted_idle);
  }
  return ages;
}

void Xcache::flush_at(Seconds when, Seconds now) {
  const std::lock_guard lock(flush_mutex_);
  flush_locked(now);  // A plan that has come due is not cancelled.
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
  commit(header_.unflushed, UINT64_MAX);
  commit(header_.flush_at, CacheHeader::kFlushing);
  finish_flush();
}

// While the plan stands, other threads wait in `flush_if_due`. So although the writers are emptied
// in turn, no batch that begins after the first of them finds anything in the last. A batch that
// began before may store into an emptied shard, so recovery must not empty that one again.
void Xcache::finish_flush() {
  for (unsigned writer = 0; writer < writers_; ++writer) {
    const std::lock_guard lock(locks_[writer]);
    for (unsigned i = writer; i < geometry_.shards; i += writers_) {
      const uint64_t bit = uint64_t{1} << i;
      if ((header_.unflushed & bit) == 0) continue;
      shards_[i]->clear();
      commit(header_.unflushed, header_.unflushed & ~bit);
    }
  }
  commit(header_.flush_at, kNever);
}

}  // namespace xtypes

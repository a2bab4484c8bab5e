#include "xtypes/xcache.hpp"

#include <algorithm>
#include <new>

namespace xtypes {
namespace {

constexpr uint64_t kMagic = 0x534d'4554'4959'4b53;  // "SKYITEMS"
constexpr auto kRelaxed = std::memory_order_relaxed;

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

constexpr size_t whole_lines(size_t bytes) { return (bytes + 63) & ~size_t{63}; }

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

// Where the tables are. They follow the header, and the first slab of records follows them.
struct Xcache::Tables {
  explicit Tables(Geometry geometry)
      : free_slabs(sizeof(Header) + whole_lines(geometry.slabs * sizeof(Slab))),
        shards(free_slabs + whole_lines(Xq<SlabId>::bytes_for(geometry.slabs))),
        shard_stride(sizeof(Shard::State) +
                     whole_lines(Xhash::state_bytes(geometry.index_shape()))),
        end(shards + geometry.shards * shard_stride) {}

  size_t slabs = sizeof(Header);
  size_t free_slabs;
  size_t shards;
  size_t shard_stride;
  size_t end;
};

struct Xcache::Step {
  enum class Kind : uint8_t { kCompact, kHarvest, kEvict } kind;
  unsigned shard;
  Generation generation = Generation::kFresh;
};

Xcache::Xcache(std::span<std::byte> memory, const Options& options)
    : Xcache(memory, options, Tables(Geometry::of(memory.size()))) {}

Xcache::Xcache(std::span<std::byte> memory, const Options& options, const Tables& tables)
    : geometry_(Geometry::of(memory.size())),
      writers_(options.writers),
      evicts_(options.evicts),
      table_bytes_(tables.end),
      header_(*new (std::memset(memory.data(), 0, tables.end))
                  Header{{0}, kLayoutVersion, {kNever}, geometry_}),
      pool_(reinterpret_cast<Slab*>(&memory[tables.slabs]),
            Xq<SlabId>(&memory[tables.free_slabs], geometry_.slabs),
            std::min(writers_, geometry_.shards)),
      locks_(writers_) {
  for (uint32_t slab = geometry_.slabs - 1; slab * geometry_.slab_bytes() >= tables.end; --slab) {
    pool_.give_back(static_cast<SlabId>(slab));
  }
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    auto* const state = new (&memory[tables.shards + i * tables.shard_stride]) Shard::State;
    state->last_cas = options.first_cas + i;  // Each shard counts in steps of the shard count.
    shards_.push_back(
        std::make_unique<Shard>(*state, memory.data(), geometry_, pool_, options.hasher));
  }
  header_.magic.store(kMagic, std::memory_order_release);
}

Shard::Room Xcache::make_room(const NewItem& item, Seconds now) {
  using Verdict = Shard::Room::Verdict;
  Shard& shard = shard_of(item.hash);
  const unsigned writer = writer_of(item.hash);
  unsigned evictions = 0;  // Since a slab was last won.
  while (!shard.has_room(item)) {
    if (const std::optional<SlabId> slab = pool_.take()) {
      shard.reserved_.push_back(*slab);
      evictions = 0;
      continue;
    }
    const Step step = choose_step(writer, now);
    if (step.kind == Step::Kind::kEvict) {
      const Item old = shard.lookup(item.hash, item.key);
      if (old && old.size() > geometry_.chunk_bytes()) return {shard, Verdict::kOldInTheWay};
      if (!evicts_) return {shard, Verdict::kNone};
      ++evictions;
    }
    take_step(step, writer, now, 1 + evictions / kPatience);
  }
  return {shard, Verdict::kFound};
}

Xcache::Step Xcache::choose_step(unsigned writer, Seconds now) const {
  const uint64_t clock = pool_.clock();
  double total_slack = 0;
  Best sparsest;
  Best ripe;
  Best oldest;
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    const SlabLog::Summary& summary = shards_[i]->log_.summary();
    const uint32_t sealed = summary.sealed.load(kRelaxed);
    if (sealed == 0) continue;
    const double bias = i % writers_ == writer ? kOwnShardBias : 1;
    const auto slack = static_cast<double>(summary.slack.load(kRelaxed));

    total_slack += slack;
    sparsest.offer(i, bias * slack / sealed);
    for (const Generation generation : {Generation::kFresh, Generation::kProven}) {
      const uint64_t since =
          summary.oldest_sealed_at[static_cast<size_t>(generation)].load(kRelaxed);
      if (since == 0) continue;
      const auto age = static_cast<double>(1 + clock - std::min(clock, since));
      oldest.offer(i, bias * age / (generation == Generation::kProven ? kProvenLease : 1),
                   generation);
    }
    if (summary.ripe_at.load(kRelaxed) <= now) ripe.offer(i, bias);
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
  const size_t fixed = table_bytes_ + 4 * size_t{geometry_.shards} * geometry_.slab_bytes();
  return std::min(fixed + memory_for(largest_value, writers_), memory_bytes());
}

void Xcache::set_limit(size_t bytes) {
  assert(bytes <= memory_bytes());
  slabs_to_withhold_ = (memory_bytes() - bytes) / geometry_.slab_bytes();
  pool_.withhold(slabs_to_withhold_);
}

bool Xcache::tidy(unsigned writer, Seconds now) {
  if (!pool_.withhold(slabs_to_withhold_)) {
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
  header_.flush_at.store(std::max(when, now), std::memory_order_release);
  flush_locked(now);
}

void Xcache::flush_planned(Seconds now) {
  const std::lock_guard lock(flush_mutex_);
  flush_locked(now);
}

// While the plan stands, other threads wait in `flush_if_due`. So although the writers are emptied
// in turn, no batch that begins after the first of them finds anything in the last.
void Xcache::flush_locked(Seconds now) {
  if (!has_expired(header_.flush_at.load(kRelaxed), now)) return;
  for (unsigned writer = 0; writer < writers_; ++writer) {
    const std::lock_guard lock(locks_[writer]);
    for (unsigned i = writer; i < geometry_.shards; i += writers_) shards_[i]->clear();
  }
  header_.flush_at.store(kNever, std::memory_order_release);
}

}  // namespace xtypes

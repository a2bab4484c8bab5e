// How a shard gets space back: by sweeping out expired items, by compacting, and by evicting.

#include <algorithm>
#include <array>
#include <bit>

#include "xtypes/xcache/shard.hpp"

namespace xtypes {
namespace {

// Holds records back in groups, so that their index buckets are fetched before they are needed.
template <typename Act>
class Prefetched {
 public:
  Prefetched(const Xhash& index, Act act) : index_(index), act_(act) {}

  void add(uint64_t hash, Ref ref) {
    index_.prefetch(hash);
    held_[count_++] = {hash, ref};
    if (count_ == held_.size()) finish();
  }
  void finish() {
    for (size_t i = 0; i < count_; ++i) act_(held_[i].hash, held_[i].ref);
    count_ = 0;
  }

 private:
  struct Entry {
    uint64_t hash;
    Ref ref;
  };

  const Xhash& index_;
  Act act_;
  std::array<Entry, 32> held_{};
  size_t count_ = 0;
};

// Works out when a slab is next worth sweeping. Sweeping at each expiry could read all memory
// every second, so a few expired bytes are tolerated for up to a minute.
class SweepPlan {
 public:
  explicit SweepPlan(Seconds now) : now_(now) {}

  void add(Seconds expiry, size_t bytes) {
    if (expiry == kNever) return;
    first_ = std::min(first_, expiry);
    bytes_[static_cast<size_t>(std::bit_width(expiry - now_) - 1)] += bytes;
  }

  Seconds next_sweep(size_t tolerated_bytes) const {
    size_t power = 0;
    size_t expired = bytes_[0];
    while (expired <= tolerated_bytes && power < kLongestWaitPower) expired += bytes_[++power];
    return std::max(first_, now_ + (Seconds{1} << power));
  }

 private:
  static constexpr size_t kLongestWaitPower = 6;

  Seconds now_;
  Seconds first_ = SlabLog::kNoSweep;
  std::array<size_t, 32> bytes_{};  // Element n is for lives of 2^n seconds up to twice that.
};

}  // namespace

bool Shard::sweep(Seconds now) {
  const SlabId slab = log_.due_for_sweep(now);
  if (slab == SlabId::kNone) return false;
  log_.hold(slab);
  sift(slab, now, 0);
  vacate_if_sparse(slab, pool_[slab].generation);
  log_.let_go();
  return true;
}

bool Shard::shrink_index() {
  const std::optional<uint32_t> page = index_.shrink();
  if (page) pool_.give_back(static_cast<SlabId>(*page));
  return page.has_value();
}

void Shard::compact(Seconds now) {
  const SlabId slab = log_.emptiest();
  if (slab == SlabId::kNone) return;
  log_.hold(slab);
  if (pool_[slab].sweep_at <= now) sift(slab, now, 0);
  vacate(slab, pool_[slab].generation);
  log_.let_go();
}

void Shard::evict(Generation generation, Seconds now, unsigned reads_to_stay) {
  const SlabId slab = log_.oldest(generation);
  if (slab == SlabId::kNone) return;
  log_.hold(slab);
  sift(slab, now, reads_to_stay);
  if (!vacate_if_sparse(slab, Generation::kProven)) log_.requeue(slab, Generation::kProven);
  log_.let_go();
}

// Drops the slab's items that have expired or have too few reads. If reads are asked for, those
// that stay pay one. A chunk shares the fate of its item, wherever that is.
void Shard::sift(SlabId slab, Seconds now, unsigned reads_to_stay) {
  Prefetched doomed(index_, [&](uint64_t hash, Ref ref) {
    const Item item(records_, ref);
    drop(hash, item, has_expired(item.expiry(), now) ? Cause::kExpired : Cause::kEvicted);
  });
  SweepPlan plan(now);
  log_.for_each_record(slab, [&](Ref ref) {
    RecordHeader& header = records_.header(ref);
    if (!header.is_item()) return;
    const Item item(records_, ref);
    if (has_expired(item.expiry(), now) || header.reads < reads_to_stay) {
      doomed.add(hasher_(item.key()), ref);
      return;
    }
    if (reads_to_stay != 0) --header.reads;
    plan.add(item.expiry(), std::max<size_t>(header.bytes, item.value_size()));
  });
  doomed.finish();
  log_.set_sweep(slab, plan.next_sweep(geometry_.slab_bytes() / 32));
}

bool Shard::vacate_if_sparse(SlabId slab, Generation into) {
  const bool sparse = log_.slack_of(slab) >= geometry_.slab_bytes() / 8;
  if (sparse) vacate(slab, into);
  return sparse;
}

// What one slab held fits in the open slab and one more, so this takes at most one spare.
void Shard::vacate(SlabId slab, Generation into) {
  Prefetched survivors(index_, [&](uint64_t hash, Ref ref) { move(hash, ref, into); });
  log_.for_each_record(slab, [&](Ref ref) {
    survivors.add(records_.header(ref).is_item() ? hasher_(Item(records_, ref).key()) : 0, ref);
  });
  survivors.finish();
}

void Shard::move(uint64_t hash, Ref from, Generation into) {
  const RecordHeader header = records_.header(from);
  const size_t padded = geometry_.padded(header.bytes);
  if (padded > log_.room(into)) log_.open(into, pool_.take_spare());
  const Ref to = log_.append(into, padded);
  std::memcpy(records_.bytes(to), records_.bytes(from), header.bytes);

  if (const Ref next = records_.next(to); next != Ref::kNone) records_.chunk(next).previous = to;
  if (header.is_item()) {
    index_.replace(hash, from, to);
    log_.note_expiry(to, records_.item(to).expiry);
  } else {
    records_.set_next(records_.chunk(to).previous, to);
  }
  state_.stats.moved_bytes += log_.release(from);
}

}  // namespace xtypes

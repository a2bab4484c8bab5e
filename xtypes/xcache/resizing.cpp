// How much memory a cache uses: its limit, and its growth.

#include <algorithm>

#include "xtypes/xcache.hpp"

namespace xtypes {
namespace {

// A Quota's headroom ignores the largest item while that is under this fraction of the memory.
constexpr size_t kSmallHeadroomDivisor = 256;

// The unused end of a slab is smaller than the largest record.
size_t bytes_sure_to_fit_a_slab(Geometry geometry) {
  return geometry.slab_bytes() - geometry.chunk_bytes();
}

// Fills the new tables, and leaves the sequence counters of both odd.
void copy_tables(const Tables& from, const Tables& to) {
  std::fill_n(to.base() + Tables::offset_of(to.geometry()), Tables::size_of(to.geometry()),
              std::byte{0});
  std::copy(from.slabs() + from.first_slab(), from.slabs() + from.end_slab(),
            to.slabs() + from.first_slab());
  for (unsigned i = 0; i < to.geometry().shards; ++i) {
    const auto index_in = [i](const Tables& tables) {
      return Xhash(tables.index_state(i), tables.base(), tables.geometry().index_shape(), {});
    };
    Sequence::begin_change(from.shard(i).sequence);
    to.shard(i) = from.shard(i);
    index_in(to).copy_state_of(index_in(from));
  }
}

}  // namespace

// Returns the memory that a cache needs before it can keep any item.
size_t Xcache::working_bytes(const Tables& tables, size_t largest_value, unsigned writers) {
  // Nothing reclaims a shard's two open slabs, its last index page, or its spare.
  const size_t fixed = tables.own_slabs() + 4 * size_t{tables.geometry().shards};
  return fixed * tables.geometry().slab_bytes() + memory_for(largest_value, writers);
}

size_t Xcache::lowest_limit(size_t largest_value) const {
  return std::min(working_bytes(tables_, largest_value, writers_) + limit_for_reserves() +
                      prefix_slabs_ * slab_bytes(),
                  memory_bytes());
}

// The spares need pages, and so does enough of the rest that a store can always make room.
// Returns whether they have them.
bool Xcache::reserve_least_pages() {
  const size_t least = lowest_limit(largest_value_) / geometry_.slab_bytes();
  const size_t in_use = geometry_.slabs - pool_.size();
  return pool_.reserve_at_least(std::max(least - std::min(least, in_use), pool_.spares()));
}

// Returns how many slabs `reclaim_ahead` keeps free. A lone writer has nobody to hold up.
size_t Xcache::slabs_to_keep_ahead() const {
  return evicts_ && writers_ > 1 ? std::min(geometry_.slabs / 128, 8 * writers_) : 0;
}

void Xcache::set_limit(size_t bytes) {
  assert(bytes <= memory_bytes());
  header_.slabs_to_withhold =
      static_cast<uint32_t>((memory_bytes() - bytes) / geometry_.slab_bytes());
  apply_limit();
}

// Returns the slabs that a Quota does not count on. Each shard has an open slab and a page of its
// index that may be all but empty. A store may need a slab for the index, and one more than its
// size suggests.
size_t Xcache::quota_overhead() const {
  return tables_.own_slabs() + prefix_slabs_ + pool_.spares() + 2 * size_t{geometry_.shards} + 2;
}

void Xcache::apply_limit() {
  if (!evicts_) {
    const size_t slab_bytes = geometry_.slab_bytes();
    const size_t slabs = std::max(limit() / slab_bytes, quota_overhead()) - quota_overhead();
    quota_.set_capacity(
        slabs * bytes_sure_to_fit_a_slab(geometry_),
        std::max(slab_bytes, std::min(largest_footprint_, memory_bytes() / kSmallHeadroomDivisor)));
  }
  withhold_slabs();
}

// Returns whether the pool withholds all that it should. Items that are over their Quota keep the
// slabs that they need to be replaced.
bool Xcache::withhold_slabs() {
  const std::lock_guard lock(limit_mutex_);
  size_t wanted = header_.slabs_to_withhold;
  if (!evicts_) {
    const size_t needed = quota_overhead() + 1 +
                          (quota_.used() + quota_.headroom()) / bytes_sure_to_fit_a_slab(geometry_);
    wanted = std::min(wanted, geometry_.slabs - std::min<size_t>(needed, geometry_.slabs));
  }
  return pool_.withhold(wanted);
}

void Xcache::grow(Geometry larger) {
  assert(Tables::offset_of(larger) >= memory_bytes());
  const Tables old = tables_;
  tables_ = Tables(old.base(), larger);
  copy_tables(old, tables_);
  header_.set_geometry(larger);

  geometry_ = larger;
  pass_.reset();
  slabs_ahead_ = slabs_to_keep_ahead();
  pool_.use_tables(tables_);
  if (ledger_) ledger_->use_geometry(larger);
  for (std::unique_ptr<Shard>& shard : shards_) {
    std::unique_ptr<Shard> next = make_shard(shard->number_, shard->hasher_);
    next->tier_ = tier_;
    next->ledger_ = ledger_.get();
    next->listener_ = shard->listener_;
    next->charged_ = shard->charged_;
    next->largest_ = shard->largest();
    next->adopt(shard->log_.slabs());
    next->sequence_.open(0);
    shard = std::move(next);
  }
  for (uint32_t number = tables_.end_slab() - 1; number >= tables_.first_slab(); --number) {
    if (number < old.first_slab() || number >= old.end_slab()) pool_.add(SlabId{number});
  }
  apply_limit();
}

}  // namespace xtypes

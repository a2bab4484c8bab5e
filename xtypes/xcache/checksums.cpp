#include "xtypes/xcache/checksums.hpp"

namespace xtypes {
namespace {

class Checksummer {
 public:
  Checksummer(const Tables& tables, Hasher hasher)
      : tables_(tables),
        geometry_(tables.geometry()),
        hasher_(hasher),
        seed_(checksum_of(tables.header(), hasher)),
        slabs_of_shard_(geometry_.shards, seed_) {}

  // The Slab's `used` must be within the slab.
  uint32_t of_slab(uint32_t number) const {
    Slab slab = tables_.slabs()[number];
    slab.unplanned = number;
    return static_cast<uint32_t>(
        add(add(seed_, &slab, sizeof slab), tables_.start_of(number), slab.used));
  }
  void count_slab(uint32_t number) {
    if (tables_.slabs()[number].owner > geometry_.shards) return;
    uint64_t& sum = slabs_of_shard_[tables_.slabs()[number].owner - 1U];
    sum = add(sum, &number, sizeof number);
  }
  uint64_t of_state(unsigned shard) const {
    const ShardState& state = tables_.shard(shard);
    uint64_t sum = add(seed_ + shard, &state, offsetof(ShardState, checksums));
    if (tables_.header().version >= CacheHeader::kFirstWithPrefixes) {
      sum = add(sum, &state.checked_at, sizeof state.checked_at);
      sum = add(sum, &state.prefixes, sizeof state.prefixes);
    }
    return add(sum, tables_.index_state(shard), Xhash::state_bytes(geometry_.index_shape()));
  }
  // Once every slab is counted. The shard's state must be sound.
  uint64_t of_contents(unsigned shard) const {
    uint64_t sum = slabs_of_shard_[shard];
    tables_.for_each_index_page(shard, [&](uint32_t page) {
      sum = add(sum, tables_.start_of(page), geometry_.slab_bytes());
    });
    return sum;
  }

 private:
  uint64_t add(uint64_t sum, const void* bytes, size_t size) const {
    return hasher_.function({static_cast<const char*>(bytes), size}, sum);
  }

  const Tables& tables_;
  Geometry geometry_;
  Hasher hasher_;
  uint64_t seed_;
  std::vector<uint64_t> slabs_of_shard_;
};

}  // namespace

uint64_t checksum_of(const CacheHeader& header, Hasher hasher) {
  const std::string_view bytes(reinterpret_cast<const char*>(&header),
                               offsetof(CacheHeader, open_state));
  return hasher.function(bytes, 0) | 1;
}

void write_checksums(const Tables& tables, Hasher hasher) {
  // A shard whose state is lost must not issue a CAS again.
  commit(tables.header().cas_floor, tables.highest_cas());
  Checksummer checksummer(tables, hasher);
  for (uint32_t number = tables.first_slab(); number < tables.end_slab(); ++number) {
    if (tables.slabs()[number].owner == 0) continue;
    commit(tables.slabs()[number].unplanned, checksummer.of_slab(number));
    checksummer.count_slab(number);
  }
  for (unsigned shard = 0; shard < tables.geometry().shards; ++shard) {
    tables.shard(shard).checksums = {checksummer.of_state(shard), checksummer.of_contents(shard)};
  }
}

void clear_checksums(const Tables& tables) {
  for (unsigned i = 0; i < tables.geometry().shards; ++i) tables.shard(i).checksums = {};
}

Mismatches verify_checksums(const Tables& tables, Hasher hasher) {
  const Geometry geometry = tables.geometry();
  Checksummer checksummer(tables, hasher);
  Mismatches found;
  for (uint32_t number = tables.first_slab(); number < tables.end_slab(); ++number) {
    const Slab& slab = tables.slabs()[number];
    if (slab.owner == 0) continue;
    if ((slab.owner <= geometry.shards || slab.owner == Slab::kLent ||
         slab.owner == Slab::kPrefixes) &&
        slab.used <= geometry.slab_bytes() && slab.unplanned == checksummer.of_slab(number)) {
      checksummer.count_slab(number);
    } else {
      found.slabs.push_back(SlabId{number});
    }
  }
  for (unsigned shard = 0; shard < geometry.shards; ++shard) {
    const ShardState::Checksums& kept = tables.shard(shard).checksums;
    found.states.push_back(kept.state != checksummer.of_state(shard));
    found.contents.push_back(found.states.back() ||
                             kept.contents != checksummer.of_contents(shard));
  }
  return found;
}

}  // namespace xtypes

#include "xtypes/xcache/layout.hpp"

#include <algorithm>
#include <vector>

namespace xtypes {
namespace {

Geometry geometry_in(std::span<std::byte> memory) {
  const CacheHeader& header = CacheHeader::of(memory);
  const bool is_kept = header.magic == CacheHeader::kFinished && header.has_valid_layout() &&
                       header.geometry().bytes() <= memory.size();
  return is_kept ? header.geometry() : Geometry::of(memory.size());
}

}  // namespace

bool CacheHeader::has_valid_layout() const {
  const Geometry stored = geometry();
  if (!has_known_version() || !stored.is_valid()) return false;
  if (version >= kFirstThatGrows) return true;
  // The older versions have the least granule that covers their size.
  Geometry wanted = Geometry::of(stored.bytes());
  const size_t granule = std::max(std::bit_ceil(stored.bytes()) >> 32, alignof(ItemHeader));
  wanted.granule_shift = static_cast<uint16_t>(std::countr_zero(granule));
  return stored == wanted;
}

void CacheHeader::set_geometry(Geometry geometry) {
  slab_shift = static_cast<uint16_t>(geometry.slab_shift);
  granule_and_asked = (granule_and_asked & ~0xffU) | geometry.granule_shift;
  commit(extent,
         {static_cast<uint16_t>(geometry.shards), geometry.has_tables_at_end, geometry.slabs});
}

Tables::Tables(std::span<std::byte> memory) : Tables(memory.data(), geometry_in(memory)) {}

std::optional<Geometry> Tables::grown(Geometry geometry, size_t bytes) {
  Geometry larger = geometry;
  larger.has_tables_at_end = true;
  for (; bytes <= geometry.max_bytes(); bytes += Geometry::kMinBytes) {
    larger.slabs = static_cast<uint32_t>(bytes >> geometry.slab_shift);
    if (offset_of(larger) >= geometry.bytes()) return larger;
  }
  return std::nullopt;
}

void Tables::for_each_index_page(unsigned number,
                                 const std::function<void(uint32_t)>& visit) const {
  Xhash(index_state(number), base_, geometry_.index_shape(), {}).for_each_page(visit);
}

uint64_t Tables::highest_cas() const {
  uint64_t highest = 0;
  // The contents may be damaged, and must not make the count wrap around.
  const auto consider = [&](uint64_t& place) {
    const uint64_t cas = std::atomic_ref(place).load(std::memory_order_relaxed);
    highest = std::max(highest, cas >> 63 ? 0 : cas);
  };
  if (!header().has_valid_layout()) return highest;
  consider(header().cas_floor);
  if (header().geometry() != geometry_) return highest;
  for (unsigned i = 0; i < geometry_.shards; ++i) consider(shard(i).last_cas);
  return highest;
}

SlabId Tables::first_free_slab() const {
  std::vector<bool> is_page(geometry_.slabs);
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    for_each_index_page(i, [&](uint32_t page) { is_page[page] = true; });
  }
  for (uint32_t number = first_slab(); number < end_slab(); ++number) {
    if (slabs()[number].owner == 0 && !is_page[number]) return SlabId{number};
  }
  return SlabId::kNone;
}

}  // namespace xtypes

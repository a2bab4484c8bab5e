#include "xtypes/xcache/layout.hpp"

#include <algorithm>
#include <vector>

namespace xtypes {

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
  if (!header().has_layout(geometry_)) return highest;
  consider(header().cas_floor);
  for (unsigned i = 0; i < geometry_.shards; ++i) consider(shard(i).last_cas);
  return highest;
}

SlabId Tables::first_free_slab() const {
  std::vector<bool> is_page(geometry_.slabs);
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    for_each_index_page(i, [&](uint32_t page) { is_page[page] = true; });
  }
  for (uint32_t number = first_slab(); number < geometry_.slabs; ++number) {
    if (slabs()[number].owner == 0 && !is_page[number]) return SlabId{number};
  }
  return SlabId::kNone;
}

}  // namespace xtypes

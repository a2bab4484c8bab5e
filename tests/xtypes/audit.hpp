#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "xtypes/xcache.hpp"

namespace xtypes {

// All that a client could learn of an item.
struct ItemSnapshot {
  bool operator==(const ItemSnapshot&) const = default;

  uint64_t key_hash;
  uint64_t value_hash;
  uint64_t cas;
  uint32_t flags;
  Seconds expiry;
  Seconds last_access;
  uint8_t marks;
};

// Walks all of a cache's memory, and returns its items in the order of their keys' hashes. It
// throws std::logic_error unless the slabs, records, chains, index, sweep plans and counts all
// agree.
std::vector<ItemSnapshot> audit(std::span<std::byte> memory, const Xcache& cache, Hasher hasher);

}  // namespace xtypes

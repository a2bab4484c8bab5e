#pragma once

// Makes the memory of a closed cache safe to open, whatever has happened to it since.
//
// In a closed cache the index holds exactly the records that are not dead, so it can be built again
// from them. Damage therefore costs only the items that have a record in a damaged slab. But if
// the table of pending prefixes is damaged, the next Xcache drops all items.
//
// The header's magic, version and geometry must be sound. Either function can be cut short and
// called again. Each returns whether it found damage.

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// Called before a free slab is written to. It throws if the slab cannot have pages.
using ReserveSlab = std::function<void(SlabId)>;

// Repairs memory that was last changed by `write_checksums`, and whose header matches its checksum.
// Every item that remains is exactly as it was stored. Returns whether it found damage.
bool repair_by_checksums(const Tables& tables, Hasher hasher, const ReserveSlab& reserve = {});

// Repairs memory that has no checksums: checks how the records fit together, and rebuilds every
// index. It cannot detect a changed byte in a key or a value. Returns whether it found damage.
bool repair_by_structure(const Tables& tables, Hasher hasher, const ReserveSlab& reserve = {});

}  // namespace xtypes

#pragma once

// Makes the memory of a closed cache safe to open, whatever has happened to it since.
//
// In a closed cache the index holds exactly the records that are not dead, so it can be built again
// from them. Damage therefore costs only the items that have a record in a damaged slab.
//
// The header's magic, version and geometry must be sound. Either function can be cut short and
// called again. Each returns whether it found damage.

#include "xtypes/xcache/layout.hpp"
#include "xtypes/xcache/shard.hpp"

namespace xtypes {

// For memory that was last changed by `write_checksums`, and whose header matches its checksum.
// Every item that is left is as it was stored.
bool repair_by_checksums(const Tables& tables, Hasher hasher);

// For memory without checksums. It checks how the records fit together and builds every index
// again. It cannot tell whether the bytes of a key or a value have changed.
bool repair_by_structure(const Tables& tables, Hasher hasher);

}  // namespace xtypes

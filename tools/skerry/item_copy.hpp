#pragma once

#include <cstddef>

#include "peers/common/items/cache_file.hpp"
#include "xtypes/xcache/reserve_table.hpp"

namespace skerry {

struct CopyCounts {
  size_t found = 0;
  size_t kept = 0;
};

// Makes a closed cache of `bytes` in the empty file `to`, with the items of the file `from`, or the
// most recently used of them and of each reserve. They keep their flags, expiry, CAS and marks.
// `contents` describes `from`, whose cache is left as it is, and which stays locked while it is
// open. Throws xseg::Error.
CopyCounts copy_items(int from, const items::CacheFileContents& contents, int to, size_t bytes,
                      const xtypes::ReserveTable& reserves);

}  // namespace skerry

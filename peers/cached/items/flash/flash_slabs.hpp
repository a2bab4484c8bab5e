#pragma once

#include "peers/cached/items/flash/flash_index.hpp"

namespace cached {

// The slabs of a flash tier, and the index that was opened in them.
struct FlashSlabs {
  // Opens the tier that the cache's memory holds. If there is none, or it does not suit the files,
  // it makes an empty one, and logs why any items were lost. The `shape` takes the sizes that the
  // tier has. Throws xseg::Error.
  static FlashSlabs open(xtypes::Xcache& cache, FlashShape& shape, xtypes::Seconds now);

  FlashState* state = nullptr;
  std::vector<char*> buffer{};
  std::unique_ptr<FlashIndex> index{};
};

}  // namespace cached

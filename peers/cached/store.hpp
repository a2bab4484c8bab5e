#pragma once

#include "xtypes/xcache.hpp"

namespace cached {

// What cached's threads have in common.
struct Store {
  // An item's CAS as clients see it.
  uint64_t shown(uint64_t cas) const { return shows_cas ? cas : 0; }

  xtypes::Xcache& cache;
  size_t largest_value;
  bool shows_cas;
  bool evicts;
};

}  // namespace cached

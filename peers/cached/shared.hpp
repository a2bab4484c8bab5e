#pragma once

#include "xseg/command.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// What cached's threads have in common.
struct Shared {
  // An item's CAS as clients see it.
  uint64_t shown(uint64_t cas) const { return shows_cas ? cas : 0; }

  xtypes::Xcache& cache;
  size_t largest_value;
  bool shows_cas;
  bool evicts;
  // Unless it is zero, the items are copies from servers that others may write to, and last this
  // long. An item's last access then stays at the time when its server was asked.
  xseg::Seconds copy_life = 0;
};

}  // namespace cached

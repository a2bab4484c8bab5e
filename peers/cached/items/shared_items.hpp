#pragma once

#include "xseg/command.hpp"
#include "xseg/direct/view.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

class EvictionLog;
class FlashTier;
class MemoryManager;

// The item cache that all threads of cached share, and the settings that they apply to it.
struct SharedItems {
  // An item's CAS as clients see it: zero with -C.
  uint64_t visible_cas(uint64_t cas) const { return shows_cas ? cas : 0; }
  // Brings the items up to date with all direct reads. The caller holds no shard's lock.
  void take_read_marks() const {
    if (view != nullptr) view->take_all_marks();
  }
  // Stores an item that came whole from another cache or a store, and needs its shard's lock.
  // Returns false if the value is too large, if there is no space, or if `is_current()` is false
  // once there is.
  template <typename IsCurrent>
  bool install(const xtypes::NewItem& item, std::string_view value, xseg::Seconds now,
               xseg::Seconds last_access, IsCurrent is_current) const {
    if (value.size() > largest_value) return false;
    const xtypes::Shard::Reservation room = cache.reserve(item, now);
    if (room.status() != xtypes::Shard::Reservation::Status::kFound || !is_current()) return false;
    const auto write = [value](xtypes::ValueWriter& writer) { writer.write(value); };
    cache.shard_of(item.hash).store(item, last_access, write);
    return true;
  }

  xtypes::Xcache& cache;
  size_t largest_value;
  bool shows_cas;
  bool evicts;
  // Zero unless this is a near cache. A near cache holds copies from servers that others may write
  // to, and serves each for this long. A copy's last access stays at the time when its server was
  // asked, and so gives its age.
  xseg::Seconds near_cache_ttl = 0;
  xseg::ItemView* view = nullptr;   // Null if there are no direct reads.
  MemoryManager* memory = nullptr;  // Null if the limit cannot change.
  FlashTier* flash = nullptr;       // Null if there is no flash tier.
  EvictionLog* evictions = nullptr;
};

}  // namespace cached

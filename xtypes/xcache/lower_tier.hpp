#pragma once

#include <functional>

#include "xtypes/xcache/item.hpp"

namespace xtypes {

// Where an Xcache's evicted items go. The tier keeps its own state in slabs that the cache lends
// it, so the two count against one limit and outlive a kill together.
//
// A key is in the cache or in the tier. A kill may leave it in both, and then the cache's item
// counts: the tier forgets a key before the cache drops it, so no older value can return.
//
// A tier hides the items that it took before their prefixes were flushed, and sweeps them out. See
// Xcache::prefixes.
//
// All methods but `has_room` and `end` are called with the lock of the shard that they concern.
class LowerTier {
 public:
  // The bits of a hash that a tier has to keep, beside those that choose the shard.
  static constexpr uint64_t kHashBits = 0x0000'ffff'00ff'ffff;

  // Copies an item that is being evicted, in place of any with its hash. Returns false if it
  // cannot.
  virtual bool insert(uint64_t hash, Item item) = 0;
  // Drops any item with this hash.
  virtual void forget(uint64_t hash) = 0;
  // Drops all items of a shard.
  virtual void clear(unsigned shard) = 0;
  // Calls `visit` for a shard's entries whose home bucket is `bucket`, as Xhash::for_each_at does.
  virtual void for_each_at(unsigned shard, uint32_t bucket,
                           const std::function<void(uint64_t hash, WideRef)>& visit) const = 0;
  // Returns false while evictions that can wait should do so.
  virtual bool has_room() const = 0;
  // Returns a position above those of all items so far, and no higher than that of any later one.
  // It must synchronize with `insert`.
  virtual uint64_t end() const { return 0; }

 protected:
  ~LowerTier() = default;
};

}  // namespace xtypes

#pragma once

#include <atomic>

#include "xtypes/xcache/item.hpp"

namespace xtypes {

// Is told of the items that an Xcache evicts, while it is switched on. An item that moves to a
// LowerTier does not count as evicted.
class EvictionListener {
 public:
  bool is_on() const { return is_on_.load(std::memory_order_relaxed); }
  // Any thread may call this. It holds the lock of the item's shard.
  virtual void on_eviction(Item item) = 0;

 protected:
  ~EvictionListener() = default;

  void set_on(bool on) { is_on_ = on; }

 private:
  std::atomic<bool> is_on_{false};
};

}  // namespace xtypes

#include "xtypes/xcache/slab_pool.hpp"

#include <algorithm>

namespace xtypes {

SlabPool::SlabPool(Slab* table, size_t slabs, size_t spares)
    : table_(table), links_(slabs), spares_(spares) {
  free_.reserve(slabs);
}

std::optional<SlabId> SlabPool::take() {
  const std::lock_guard lock(mutex_);
  if (free_.size() <= spares_ + withheld_) return std::nullopt;
  return pop();
}

SlabId SlabPool::take_spare() {
  std::unique_lock lock(mutex_);
  refilled_.wait(lock, [this] { return !free_.empty(); });
  return pop();
}

void SlabPool::give_back(SlabId id) {
  const std::lock_guard lock(mutex_);
  free_.push_back(id);
  refilled_.notify_one();
}

size_t SlabPool::size() const {
  const std::lock_guard lock(mutex_);
  return free_.size();
}

bool SlabPool::withhold(size_t wanted) {
  const std::lock_guard lock(mutex_);
  withheld_ = std::min(wanted, std::max(withheld_, free_.size() - std::min(free_.size(), spares_)));
  return withheld_ == wanted;
}

SlabId SlabPool::pop() {
  const SlabId id = free_.back();
  free_.pop_back();
  // A Reader that sees the slab's next contents also sees that its last shard's counter changed.
  std::atomic_thread_fence(std::memory_order_release);
  return id;
}

}  // namespace xtypes

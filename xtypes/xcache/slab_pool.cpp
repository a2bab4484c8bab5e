#include "xtypes/xcache/slab_pool.hpp"

#include <algorithm>
#include <utility>

namespace xtypes {

SlabPool::SlabPool(Slab* table, size_t slabs, size_t spares, std::function<bool(SlabId)> is_pinned)
    : table_(table), links_(slabs), spares_(spares), is_pinned_(std::move(is_pinned)) {
  free_.reserve(slabs);
}

std::optional<SlabId> SlabPool::take() {
  const std::lock_guard lock(mutex_);
  free_unpinned();
  if (free_.size() <= spares_ + withheld_) return std::nullopt;
  return pop();
}

std::optional<SlabId> SlabPool::take_spare() {
  std::unique_lock lock(mutex_);
  refilled_.wait(lock, [this] { return !free_.empty() || !pinned_.empty(); });
  free_unpinned();
  if (free_.empty()) return std::nullopt;
  return pop();
}

void SlabPool::give_back(SlabId id) {
  std::atomic_thread_fence(std::memory_order_seq_cst);  // Pin's invariant 2.
  const std::lock_guard lock(mutex_);
  (is_pinned_ && is_pinned_(id) ? pinned_ : free_).push_back(id);
  count_available();
  refilled_.notify_all();
}

size_t SlabPool::size() const {
  const std::lock_guard lock(mutex_);
  return free_.size();
}

bool SlabPool::withhold(size_t wanted) {
  const std::lock_guard lock(mutex_);
  free_unpinned();
  withheld_ = std::min(wanted, std::max(withheld_, free_.size() - std::min(free_.size(), spares_)));
  count_available();
  return withheld_ == wanted;
}

SlabId SlabPool::pop() {
  const SlabId id = free_.back();
  free_.pop_back();
  count_available();
  // A Reader that sees the slab's next contents also sees that its last shard's counter changed.
  std::atomic_thread_fence(std::memory_order_release);
  return id;
}

void SlabPool::free_unpinned() {
  if (pinned_.empty()) return;
  const auto unpinned = std::partition(pinned_.begin(), pinned_.end(), std::cref(is_pinned_));
  free_.insert(free_.end(), unpinned, pinned_.end());
  pinned_.erase(unpinned, pinned_.end());
  count_available();
}

void SlabPool::count_available() {
  available_.store(free_.size() - std::min(free_.size(), spares_ + withheld_),
                   std::memory_order_relaxed);
}

}  // namespace xtypes

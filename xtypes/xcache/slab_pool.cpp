#include "xtypes/xcache/slab_pool.hpp"

#include <algorithm>
#include <atomic>
#include <utility>

namespace xtypes {

SlabPool::SlabPool(Slab* table, std::vector<uint32_t> zone_ends, size_t spares)
    : table_(table),
      links_(zone_ends.back()),
      zone_ends_(std::move(zone_ends)),
      spares_(spares),
      free_(zone_ends_.size()) {
  for (size_t zone = 0; zone < free_.size(); ++zone) {
    free_[zone].reserve(zone_ends_[zone] - (zone == 0 ? 0 : zone_ends_[zone - 1]));
  }
}

std::optional<SlabId> SlabPool::take(unsigned zone, bool borrows) {
  const std::lock_guard lock(mutex_);
  if (size_ <= spares_ + withheld_ || (free_[zone].empty() && !borrows)) return std::nullopt;
  return pop(zone);
}

SlabId SlabPool::take_spare(unsigned zone) {
  std::unique_lock lock(mutex_);
  refilled_.wait(lock, [this] { return size_ != 0; });
  return pop(zone);
}

void SlabPool::give_back(SlabId id) {
  const auto end = std::ranges::upper_bound(zone_ends_, static_cast<uint32_t>(id));
  const std::lock_guard lock(mutex_);
  free_[static_cast<size_t>(end - zone_ends_.begin())].push_back(id);
  ++size_;
  refilled_.notify_one();
}

size_t SlabPool::size() const {
  const std::lock_guard lock(mutex_);
  return size_;
}

bool SlabPool::withhold(size_t wanted) {
  const std::lock_guard lock(mutex_);
  withheld_ = std::min(wanted, std::max(withheld_, size_ - std::min(size_, spares_)));
  return withheld_ == wanted;
}

SlabId SlabPool::pop(unsigned zone) {
  std::vector<SlabId>& from = free_[zone].empty()
                                  ? *std::ranges::max_element(free_, {}, &std::vector<SlabId>::size)
                                  : free_[zone];
  const SlabId id = from.back();
  from.pop_back();
  --size_;
  // A Reader that sees the slab's next contents also sees that its last shard's counter changed.
  std::atomic_thread_fence(std::memory_order_release);
  return id;
}

}  // namespace xtypes

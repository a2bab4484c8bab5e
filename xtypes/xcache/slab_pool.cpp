#include "xtypes/xcache/slab_pool.hpp"

#include <algorithm>
#include <utility>

namespace xtypes {
namespace {

// Pages are reserved and released in runs that stay within one huge page.
constexpr size_t kRunBytes = size_t{2} << 20;

}  // namespace

SlabPool::SlabPool(const Tables& tables, size_t spares, std::function<bool(SlabId)> is_pinned,
                   PageHooks pages)
    : slab_shift_(tables.geometry().slab_shift),
      spares_(spares),
      is_pinned_(std::move(is_pinned)),
      pages_(std::move(pages)) {
  use_tables(tables);
}

void SlabPool::use_tables(const Tables& tables) {
  table_ = tables.slabs();
  links_.resize(tables.geometry().slabs);
  for (SlabSet* set : {&unreserved_, &withheld_, &released_}) set->resize(links_.size());
}

void SlabPool::add(SlabId id) {
  if (!pages_.reserve || (is_pinned_ && is_pinned_(id))) return give_back(id);
  const std::lock_guard lock(mutex_);
  unreserved_.insert(static_cast<uint32_t>(id));
  count_available();
}

bool SlabPool::reserve_at_least(size_t count) {
  Lock lock(mutex_);
  for (uint32_t number = 0; number < links_.size() && free_.size() < count; ++number) {
    if (unreserved_.contains(number)) reserve_slab(lock, number);
  }
  return free_.size() >= count || unreserved_.empty();
}

PageStep SlabPool::adjust_pages() {
  Lock lock(mutex_);
  if (!withheld_.empty()) {
    release_run(lock);
    return PageStep::kDone;
  }
  if (unreserved_.empty()) {
    is_out_of_pages_ = false;
    return PageStep::kNothingToDo;
  }
  return reserve_run(lock) ? PageStep::kDone : PageStep::kOutOfPages;
}

// The slab is in no list meanwhile, so that it cannot be withheld and released.
bool SlabPool::reserve_slab(Lock& lock, uint32_t number) {
  unreserved_.erase(number);
  lock.unlock();
  const bool has_pages =
      !pages_.reserve || pages_.reserve(size_t{number} << slab_shift_, size_t{1} << slab_shift_);
  lock.lock();
  if (has_pages) {
    free_.push_front(SlabId{number});
    refilled_.notify_all();
  } else {
    unreserved_.insert(number);
    is_out_of_pages_ = true;
  }
  count_available();
  return has_pages;
}

// The run takes in the slabs around it that are in use, so that it can become a huge page. Its own
// slabs stay unreserved meanwhile, for `take` to find.
bool SlabPool::reserve_run(Lock& lock) {
  const size_t per_run = kRunBytes >> slab_shift_;
  uint32_t first = unreserved_.lowest();
  uint32_t end = first + 1;
  while (first % per_run != 0 && !released_.contains(first - 1)) --first;
  while (end % per_run != 0 && end < links_.size() && !released_.contains(end)) ++end;
  lock.unlock();
  const bool has_pages = !pages_.reserve || pages_.reserve(size_t{first} << slab_shift_,
                                                           size_t{end - first} << slab_shift_);
  lock.lock();
  is_out_of_pages_ = !has_pages;
  for (uint32_t number = first; has_pages && number < end; ++number) {
    if (unreserved_.erase(number)) free_.push_front(SlabId{number});
  }
  count_available();
  refilled_.notify_all();
  return has_pages;
}

// The slabs are in no list meanwhile, so that a raised limit cannot put them to use.
void SlabPool::release_run(Lock& lock) {
  const uint32_t first = withheld_.take_lowest();
  uint32_t end = first + 1;
  while (end % (kRunBytes >> slab_shift_) != 0 && withheld_.erase(end)) ++end;
  lock.unlock();
  if (pages_.release)
    pages_.release(size_t{first} << slab_shift_, size_t{end - first} << slab_shift_);
  lock.lock();
  for (uint32_t number = first; number < end; ++number) released_.insert(number);
  apply_wanted();
}

std::optional<SlabId> SlabPool::take() {
  Lock lock(mutex_);
  free_unpinned();
  while (free_.size() <= spares_) {
    if (is_out_of_pages_ || unreserved_.empty()) return std::nullopt;
    reserve_slab(lock, unreserved_.lowest());
  }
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
  is_pinned_&& is_pinned_(id) ? pinned_.push_back(id) : free_.push_back(id);
  count_available();
  refilled_.notify_all();
}

size_t SlabPool::size() const {
  const std::lock_guard lock(mutex_);
  return free_.size() + unreserved_.size() + withheld();
}

bool SlabPool::withhold(size_t wanted) {
  const std::lock_guard lock(mutex_);
  free_unpinned();
  wanted_ = wanted;
  apply_wanted();
  return withheld() >= wanted;
}

void SlabPool::apply_wanted() {
  size_t count = withheld();
  for (; count > wanted_ && !withheld_.empty(); --count)
    unreserved_.insert(withheld_.take_lowest());
  for (; count > wanted_ && !released_.empty(); --count)
    unreserved_.insert(released_.take_lowest());
  for (; count < wanted_ && !unreserved_.empty() && free_.size() + unreserved_.size() > spares_;
       ++count) {
    withheld_.insert(unreserved_.take_highest());
  }
  for (; count < wanted_ && free_.size() > spares_; ++count) {
    withheld_.insert(static_cast<uint32_t>(free_.front()));
    free_.pop_front();
  }
  out_of_use_.store(count, std::memory_order_relaxed);
  count_available();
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
  const size_t lacking = is_out_of_pages_ ? unreserved_.size() : 0;
  const size_t usable = free_.size() + unreserved_.size() - lacking;
  lacking_pages_.store(lacking, std::memory_order_relaxed);
  available_.store(usable - std::min(usable, spares_), std::memory_order_relaxed);
}

}  // namespace xtypes

#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include "xseg/command.hpp"

namespace cached {

// The free buckets, or the free object numbers, of all threads. Any thread may call.
//
// A thread may take more than its fair share while no other thread is short. When a thread below
// its share finds the list empty, the list counts as contended for a few seconds, and threads above
// their share evict instead of growing.
class FreeList {
 public:
  // Counts what one thread has taken from the list. Only that thread calls it.
  class Share {
   public:
    Share(FreeList& list, size_t fair) : list_(list), fair_(fair) {}

    size_t fair() const { return fair_; }
    size_t held() const { return held_; }
    void add_held(size_t count) { held_ += count; }
    // Whether the thread is above its share while another is short.
    bool should_release(xseg::Seconds now) const { return held_ > fair_ && is_contended(now); }

    // Takes a free number, evicting if necessary. `evict()` must release at least one of the
    // thread's own numbers, or return false. Returns nothing if the list is empty and nothing can
    // be evicted.
    template <typename Evict>
    std::optional<uint32_t> take(xseg::Seconds now, Evict evict) {
      if (held_ >= fair_ && is_contended(now)) evict();
      do {
        if (const std::lock_guard lock(list_.mutex_); !list_.numbers_.empty()) {
          const uint32_t number = list_.numbers_.back();
          list_.numbers_.pop_back();
          ++held_;
          return number;
        }
        if (held_ < fair_) list_.contended_until_.store(now + 3, std::memory_order_relaxed);
      } while (evict());
      return std::nullopt;
    }
    void release(uint32_t number) {
      --held_;
      list_.add(number);
    }

   private:
    bool is_contended(xseg::Seconds now) const {
      return now < list_.contended_until_.load(std::memory_order_relaxed);
    }

    FreeList& list_;
    size_t fair_;
    size_t held_ = 0;
  };

  void add(uint32_t number) {
    const std::lock_guard lock(mutex_);
    numbers_.push_back(number);
  }

 private:
  std::mutex mutex_;
  std::vector<uint32_t> numbers_;
  std::atomic<xseg::Seconds> contended_until_{0};
};

}  // namespace cached

#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include "xseg/command.hpp"

namespace cached {

// The free buckets, or the free object numbers, of all threads.
//
// A thread may take more than an equal share while nobody else wants them. One that finds none
// while it has less says so, and for the next seconds the others keep to theirs.
class Spares {
 public:
  // One thread's holding.
  class Share {
   public:
    Share(Spares& spares, size_t fair) : spares_(spares), fair_(fair) {}

    size_t fair() const { return fair_; }
    size_t held() const { return held_; }
    void note_held(size_t count) { held_ += count; }
    bool should_give_back(xseg::Seconds now) const { return held_ > fair_ && is_wanted(now); }

    // `evict()` gives back at least one of the thread's own, or returns false.
    template <typename Evict>
    std::optional<uint32_t> take(xseg::Seconds now, Evict evict) {
      if (held_ >= fair_ && is_wanted(now)) evict();
      do {
        if (const std::optional<uint32_t> number = spares_.take()) {
          ++held_;
          return number;
        }
        if (held_ < fair_) spares_.wanted_until_.store(now + 3, std::memory_order_relaxed);
      } while (evict());
      return std::nullopt;
    }
    void give_back(uint32_t number) {
      --held_;
      spares_.add(number);
    }

   private:
    bool is_wanted(xseg::Seconds now) const {
      return now < spares_.wanted_until_.load(std::memory_order_relaxed);
    }

    Spares& spares_;
    size_t fair_;
    size_t held_ = 0;
  };

  void add(uint32_t number) {
    const std::lock_guard lock(mutex_);
    numbers_.push_back(number);
  }

 private:
  std::optional<uint32_t> take() {
    const std::lock_guard lock(mutex_);
    if (numbers_.empty()) return std::nullopt;
    const uint32_t number = numbers_.back();
    numbers_.pop_back();
    return number;
  }

  std::mutex mutex_;
  std::vector<uint32_t> numbers_;
  std::atomic<xseg::Seconds> wanted_until_{0};
};

}  // namespace cached

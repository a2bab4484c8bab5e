#pragma once

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <vector>

namespace xtypes {

// A set of slab numbers that takes a bit for each slab, and finds its lowest and highest.
class SlabSet {
 public:
  // Makes room for the numbers below `slabs`.
  void resize(size_t slabs) { bits_.resize(slabs); }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool contains(uint32_t number) const { return number < bits_.size() && bits_[number]; }

  // The number must not be in the set yet.
  void insert(uint32_t number) {
    assert(!contains(number));
    bits_[number] = true;
    ++size_;
    low_ = std::min(low_, number);
    high_ = std::max(high_, number);
  }
  // Returns whether the number was in the set.
  bool erase(uint32_t number) {
    if (!contains(number)) return false;
    bits_[number] = false;
    --size_;
    return true;
  }

  // For the next three, the set must not be empty.
  uint32_t lowest() {
    while (!bits_[low_]) ++low_;
    return low_;
  }
  uint32_t take_lowest() {
    erase(lowest());
    return low_;
  }
  uint32_t take_highest() {
    while (!erase(high_)) --high_;
    return high_;
  }

 private:
  std::vector<bool> bits_;
  size_t size_ = 0;
  // No member is outside these.
  uint32_t low_ = UINT32_MAX;
  uint32_t high_ = 0;
};

}  // namespace xtypes

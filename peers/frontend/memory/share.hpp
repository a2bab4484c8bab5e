#pragma once

#include <algorithm>
#include <cstddef>

namespace frontend {

// Bounds the memory that one thread's connections hold with no claim on the MemoryBudget. Each may
// hold its allowance, which shrinks as the share is used up. So the connections that hold the most
// have to wait, and the others do not.
class MemoryShare {
 public:
  static constexpr size_t kLeastAllowance = size_t{4} << 10;
  static constexpr size_t kMostAllowance = size_t{256} << 10;

  explicit MemoryShare(size_t bytes) : bytes_(bytes) { change(0, 0); }

  size_t allowance() const { return allowance_; }
  // Returns whether so many connections hold the least allowance that the bound is at risk.
  bool is_overdrawn() const { return used_ > 2 * bytes_; }

  // Records that one connection's holding has changed.
  void change(size_t from, size_t to) {
    used_ += to - from;
    const size_t free = bytes_ - std::min(used_, bytes_);
    // A few connections may use half of the share, and the other half lasts for about a hundred.
    allowance_ = std::clamp(free / (free > bytes_ / 2 ? 4 : 32), kLeastAllowance, kMostAllowance);
  }

 private:
  size_t bytes_;
  size_t used_ = 0;
  size_t allowance_ = 0;
};

}  // namespace frontend

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace filed {

// Counts the store's disk usage against --backing-size. Without that flag, it counts nothing. Any
// thread may call.
class DiskQuota {
 public:
  static constexpr int64_t kBlockBytes = 4096;
  static constexpr int64_t kNameBytes = 64;  // The cost of a file's entry in its folder.

  static constexpr int64_t whole_blocks(uint64_t bytes) {
    return static_cast<int64_t>((bytes + kBlockBytes - 1) / kBlockBytes * kBlockBytes);
  }

  // A `bound` of zero means no limit.
  explicit DiskQuota(uint64_t bound) : bound_(static_cast<int64_t>(bound)) {}

  bool is_bounded() const { return bound_ != 0; }
  int64_t bound() const { return bound_; }
  uint64_t used() const { return static_cast<uint64_t>(std::max<int64_t>(used_, 0)); }

  // Returns whether `bytes` would fit if `freed` bytes were released first.
  bool could_fit(int64_t bytes, int64_t freed) const { return used_ - freed + bytes <= bound_; }
  // Adds `bytes` to the usage if they fit, and returns whether they did.
  [[nodiscard]] bool try_to_reserve(int64_t bytes) {
    if (!is_bounded()) return true;
    for (int64_t used = used_; bytes <= 0 || used + bytes <= bound_;)
      if (used_.compare_exchange_weak(used, used + bytes)) return true;
    return false;
  }
  // Adds `bytes` even beyond the bound. A negative number releases space.
  void add(int64_t bytes) {
    if (is_bounded()) used_ += bytes;
  }

 private:
  int64_t bound_;
  std::atomic<int64_t> used_{0};
};

}  // namespace filed

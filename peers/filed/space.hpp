#pragma once

#include <atomic>
#include <cstdint>

namespace filed {

// How much of --backing-size is in use. Without a bound, nothing is counted. Any thread may call.
class Space {
 public:
  static constexpr int64_t kBlockBytes = 4096;
  static constexpr int64_t kNameBytes = 64;  // What a file takes in its folder.

  static constexpr int64_t whole_blocks(uint64_t bytes) {
    return static_cast<int64_t>((bytes + kBlockBytes - 1) / kBlockBytes * kBlockBytes);
  }

  // Zero is no bound.
  explicit Space(uint64_t bound) : bound_(static_cast<int64_t>(bound)) {}

  bool is_bounded() const { return bound_ != 0; }
  int64_t bound() const { return bound_; }
  int64_t used() const { return used_; }

  // Counts these bytes only if they fit.
  [[nodiscard]] bool try_to_take(int64_t bytes) {
    if (!is_bounded()) return true;
    for (int64_t used = used_; bytes <= 0 || used + bytes <= bound_;) {
      if (used_.compare_exchange_weak(used, used + bytes)) return true;
    }
    return false;
  }
  void add(int64_t bytes) {
    if (is_bounded()) used_ += bytes;
  }

 private:
  int64_t bound_;
  std::atomic<int64_t> used_{0};
};

}  // namespace filed

#pragma once

#include <algorithm>
#include <cstddef>

namespace frontend {

// Estimates how much room to offer for the value of a connection's next read, from the sizes of its
// recent values. Too little room costs a retry. Too much uses up the connection's budget with few
// requests. The estimate rises at once, and falls slowly.
class RoomEstimator {
 public:
  size_t bytes() const { return bytes_; }

  // Takes the size of a value that was read. A miss counts as size zero.
  void record(size_t value_size) {
    if (value_size > bytes_ / 2) {
      bytes_ = std::clamp(value_size, bytes_, kMost);
      small_values_ = 0;
    } else if (++small_values_ == kSmallValuesToHalve) {
      bytes_ /= 2;
      small_values_ = 0;
    }
  }

 private:
  // Above this size, a retry costs little compared with copying the value.
  static constexpr size_t kMost = size_t{128} << 10;
  static constexpr unsigned kSmallValuesToHalve = 64;

  size_t bytes_ = 2048;
  unsigned small_values_ = 0;  // Consecutive values of at most half the estimate.
};

}  // namespace frontend

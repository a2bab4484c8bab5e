#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace bench {

// Counts any 64-bit values in fixed memory, each to within 0.4%.
class Histogram {
 public:
  void add(uint64_t value) {
    const unsigned shift =
        63 - kPrecision - static_cast<unsigned>(std::countl_zero(value | kSteps));
    ++counts_[shift * kSteps + (value >> shift)];
    max_ = std::max(max_, value);
  }
  Histogram& operator+=(const Histogram& other);

  // The least value that `share` of all are at or below. Zero if there are none.
  uint64_t quantile(double share) const;
  uint64_t max() const { return max_; }

 private:
  static constexpr unsigned kPrecision = 7;
  static constexpr uint64_t kSteps = uint64_t{1} << kPrecision;  // For each power of two.

  std::vector<uint64_t> counts_ = std::vector<uint64_t>((65 - kPrecision) * kSteps);
  uint64_t max_ = 0;
};

}  // namespace bench

#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace bench {

// A log-linear histogram of 64-bit values, in fixed memory. Quantiles are accurate to 0.4%.
class Histogram {
 public:
  void add(uint64_t value) {
    const unsigned shift =
        63 - kPrecision - static_cast<unsigned>(std::countl_zero(value | kSteps));
    ++counts_[shift * kSteps + (value >> shift)];
    max_ = std::max(max_, value);
  }
  Histogram& operator+=(const Histogram& other);

  // The quantile for a `share` from 0 to 1, such as 0.99. Zero if the histogram is empty.
  uint64_t quantile(double share) const;
  uint64_t max() const { return max_; }

 private:
  static constexpr unsigned kPrecision = 7;
  static constexpr uint64_t kSteps = uint64_t{1} << kPrecision;  // Bins per power of two.

  std::vector<uint64_t> counts_ = std::vector<uint64_t>((65 - kPrecision) * kSteps);
  uint64_t max_ = 0;
};

}  // namespace bench

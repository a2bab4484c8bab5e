#include "tools/bench/zipf.hpp"

#include <algorithm>
#include <cmath>

namespace bench {

Zipf::Zipf(uint32_t keys) {
  std::vector<double> sums;
  double sum = 0;
  for (uint32_t first = 0; first < keys; first += bands_.back().keys) {
    const uint32_t width = std::clamp(first / 64, 1U, keys - first);
    sum += width * std::pow(first + (width + 1) / 2.0, -kExponent);
    sums.push_back(sum);
    bands_.push_back({UINT64_MAX, first, width});
  }
  for (size_t i = 0; i + 1 < bands_.size(); ++i) {
    bands_[i].last_random = static_cast<uint64_t>(std::ldexp(sums[i] / sum, 64));
  }
  uint16_t band = 0;
  for (uint64_t i = 0; i < guide_.size(); ++i) {
    while (i << kGuideShift > bands_[band].last_random) ++band;
    guide_[i] = band;
  }
}

}  // namespace bench

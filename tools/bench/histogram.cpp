#include "tools/bench/histogram.hpp"

#include <cmath>
#include <numeric>

namespace bench {

Histogram& Histogram::operator+=(const Histogram& other) {
  for (size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
  max_ = std::max(max_, other.max_);
  return *this;
}

uint64_t Histogram::quantile(double share) const {
  const uint64_t total = std::accumulate(counts_.begin(), counts_.end(), uint64_t{0});
  const auto rank = static_cast<uint64_t>(std::ceil(share * static_cast<double>(total)));
  uint64_t seen = 0;
  for (uint64_t i = 0; i < counts_.size(); ++i) {
    seen += counts_[i];
    if (seen < rank) continue;
    const uint64_t shift = std::max<uint64_t>(i / kSteps, 1) - 1;
    const uint64_t middle = ((i - shift * kSteps) << shift) + (uint64_t{1} << shift) / 2;
    return std::min(middle, max_);
  }
  return max_;
}

}  // namespace bench

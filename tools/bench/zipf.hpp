#pragma once

#include <array>
#include <vector>

#include "tools/bench/random.hpp"

namespace bench {

// Draws key k with a probability proportional to 1 / (k + 1)^0.99, to within 1%.
//
// Keys whose probabilities are that close share a band, so the tables fit in a core's cache for any
// number of keys, and a draw needs no floating point.
class Zipf {
 public:
  static constexpr double kExponent = 0.99;

  explicit Zipf(uint32_t keys);

  uint32_t key_for(uint64_t random) const {
    const Band* band = &bands_[guide_[random >> kGuideShift]];
    while (random > band->last_random) ++band;
    return band->first_key + scaled(random << 32, band->keys);
  }

 private:
  static constexpr int kGuideShift = 52;

  struct Band {
    uint64_t last_random;
    uint32_t first_key;
    uint32_t keys;
  };

  std::vector<Band> bands_;
  // The first band to look at, by the top bits of the random number.
  std::array<uint16_t, uint64_t{1} << (64 - kGuideShift)> guide_{};
};

}  // namespace bench

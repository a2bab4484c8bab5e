#pragma once

#include <cstdint>

namespace bench {

constexpr uint64_t kGoldenRatio = 0x9e37'79b9'7f4a'7c15;

// The number at `position` in SplitMix64's sequence from `seed`.
constexpr uint64_t random_at(uint64_t seed, uint64_t position) {
  uint64_t bits = seed + (position + 1) * kGoldenRatio;
  bits = (bits ^ (bits >> 30)) * 0xbf58'476d'1ce4'e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d0'49bb'1331'11eb;
  return bits ^ (bits >> 31);
}

// Maps `random` uniformly to a number below `end`, using its high bits.
constexpr uint32_t scaled(uint64_t random, uint32_t end) {
  return static_cast<uint32_t>(((random >> 32) * end + ((random & UINT32_MAX) * end >> 32)) >> 32);
}

}  // namespace bench

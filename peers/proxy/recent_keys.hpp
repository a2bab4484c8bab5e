#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

namespace proxy {

// A fixed-size, set-associative set of (key hash, generation) pairs. Adding a pair may evict an
// older one. A caller invalidates its entries by moving to a new generation.
class RecentKeys {
 public:
  explicit RecentKeys(size_t capacity) : sets_(capacity / kWays + 1) {}

  bool has(uint64_t hash, uint64_t generation) const {
    const uint64_t tag = tag_of(hash, generation);
    return std::ranges::count(sets_[set_of(tag)].tags, tag) != 0;
  }
  void add(uint64_t hash, uint64_t generation) {
    const uint64_t tag = tag_of(hash, generation);
    auto& tags = sets_[set_of(tag)].tags;
    std::shift_right(tags.begin(), tags.end(), 1);
    tags.front() = tag;
  }

 private:
  static constexpr size_t kWays = 8;

  struct alignas(64) Set {
    std::array<uint64_t, kWays> tags;
  };

  static uint64_t tag_of(uint64_t hash, uint64_t generation) {
    return hash + generation * 0x9e37'79b9'7f4a'7c15;
  }
  size_t set_of(uint64_t tag) const { return tag % sets_.size(); }

  std::vector<Set> sets_;
};

}  // namespace proxy

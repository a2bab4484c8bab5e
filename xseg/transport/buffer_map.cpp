#include "xseg/transport/buffer_map.hpp"

#include <algorithm>
#include <bit>

namespace xseg {

std::optional<size_t> BufferMap::take(size_t count) {
  lowest_free_ = find(false, lowest_free_, units_);
  for (size_t first = lowest_free_; first + count <= units_;) {
    const size_t obstacle = find(true, first, first + count);
    if (obstacle == first + count) {
      flip(first, count);
      taken_units_ += count;
      return first;
    }
    first = find(false, obstacle, units_);
  }
  return std::nullopt;
}

void BufferMap::give_back(size_t first, size_t count) {
  flip(first, count);
  taken_units_ -= count;
  lowest_free_ = std::min(lowest_free_, first);
}

size_t BufferMap::find(bool taken, size_t from, size_t end) const {
  for (size_t at = from; at < end; at = (at | 63) + 1) {
    const uint64_t word = taken ? taken_[at / 64] : ~taken_[at / 64];
    if (const uint64_t rest = word >> (at % 64); rest != 0) {
      return std::min(at + static_cast<size_t>(std::countr_zero(rest)), end);
    }
  }
  return end;
}

void BufferMap::flip(size_t first, size_t count) {
  while (count != 0) {
    const size_t bits = std::min(count, 64 - first % 64);
    taken_[first / 64] ^= (~uint64_t{0} >> (64 - bits)) << (first % 64);
    first += bits;
    count -= bits;
  }
}

}  // namespace xseg

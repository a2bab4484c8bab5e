#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace xseg {

// A first-fit bitmap allocator for ranges of equal units. It prefers the lowest range, so that
// memory which is warm in the CPU cache is reused. For one thread at a time.
class BufferMap {
 public:
  explicit BufferMap(size_t units) : units_(units), taken_((units + 63) / 64) {}

  // Allocates `count` consecutive units, at least 1. Returns the first, or nothing if none fit.
  std::optional<size_t> take(size_t count);
  // Frees a range that `take` returned.
  void give_back(size_t first, size_t count);
  size_t units() const { return units_; }
  size_t taken() const { return taken_units_; }
  // Returns whether every unit from `first` on is free.
  bool is_free_from(size_t first) const { return find(true, first, units_) == units_; }

 private:
  // Returns the first unit in [from, end) whose state equals `taken`, or `end` if there is none.
  size_t find(bool taken, size_t from, size_t end) const;
  void flip(size_t first, size_t count);

  size_t units_;
  std::vector<uint64_t> taken_;
  size_t taken_units_ = 0;
  size_t lowest_free_ = 0;  // No unit below this is free.
};

}  // namespace xseg

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace xseg {

// Hands out runs of units, lowest first, so that the same warm memory serves again and again.
// One thread at a time.
class BufferMap {
 public:
  explicit BufferMap(size_t units) : units_(units), taken_((units + 63) / 64) {}

  // The first unit of a run of `count`, which is at least 1.
  std::optional<size_t> take(size_t count);
  void give_back(size_t first, size_t count);
  size_t units() const { return units_; }
  size_t taken() const { return taken_units_; }
  bool is_free_from(size_t first) const { return find(true, first, units_) == units_; }

 private:
  // The first unit in [from, end) that is taken, or that is free; `end` if there is none.
  size_t find(bool taken, size_t from, size_t end) const;
  void flip(size_t first, size_t count);

  size_t units_;
  std::vector<uint64_t> taken_;
  size_t taken_units_ = 0;
  size_t lowest_free_ = 0;  // No unit below this is free.
};

}  // namespace xseg

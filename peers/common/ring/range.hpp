#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace ring {

// A key's position on the ring.
using Hash = uint64_t;

// The hashes from `first` to `last` inclusive, wrapping from the highest hash to zero. A range is
// never empty.
struct Range {
  static constexpr Range whole() { return {0, UINT64_MAX}; }

  bool operator==(const Range&) const = default;

  // The number of hashes minus one, which fits in 64 bits even for the whole ring.
  Hash span() const { return last - first; }
  // The range's part of the ring, from 0 to 1.
  double share() const { return (static_cast<double>(span()) + 1) / 0x1p64; }
  bool contains(Hash hash) const { return hash - first <= span(); }
  // The last hash of the lower half.
  Hash middle() const { return first + span() / 2; }

  Hash first = 0;
  Hash last = 0;
};

// Any set of hashes, as sorted ranges that neither wrap nor touch.
class RangeSet {
 public:
  // Reads the set at the start of `bytes`, which may be followed by other data. Returns nothing if
  // it is malformed.
  static std::optional<RangeSet> parse(std::string_view bytes);

  bool operator==(const RangeSet&) const = default;

  // Adds a range that does not wrap, and that lies after all the others.
  void add(Range range);

  bool empty() const { return ranges_.empty(); }
  std::span<const Range> ranges() const { return ranges_; }
  bool contains(Hash hash) const { return find(hash) != nullptr; }
  bool contains(const RangeSet& part) const;
  // The set's part of the ring, from 0 to 1.
  double share() const;
  RangeSet complement() const;
  RangeSet intersection(const RangeSet& other) const;
  // The number of ranges in 4 bytes, and then each one's first and last hash, all little-endian.
  std::string bytes() const;

 private:
  const Range* find(Hash hash) const {
    const auto found = std::ranges::lower_bound(ranges_, hash, {}, &Range::last);
    return found != ranges_.end() && found->first <= hash ? &*found : nullptr;
  }

  std::vector<Range> ranges_;
};

}  // namespace ring

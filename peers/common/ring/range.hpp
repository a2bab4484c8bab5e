#pragma once

#include <cstdint>
#include <optional>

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
  bool is_whole() const { return span() == UINT64_MAX; }
  bool contains(Hash hash) const { return hash - first <= span(); }
  bool contains(Range part) const {
    return is_whole() || (contains(part.first) && part.span() <= last - part.first);
  }
  // The last hash of the lower half.
  Hash middle() const { return first + span() / 2; }

  // The part of the range before `hash`, which must lie in the range. Nothing if `hash` is the
  // first.
  std::optional<Range> before(Hash hash) const {
    return hash == first ? std::nullopt : std::optional(Range{first, hash - 1});
  }
  // The rest of the ring. Nothing if the range is the whole ring.
  std::optional<Range> rest() const {
    return is_whole() ? std::nullopt : std::optional(Range{last + 1, first - 1});
  }

  Hash first = 0;
  Hash last = 0;
};

inline bool lies_in(Hash hash, const std::optional<Range>& range) {
  return range && range->contains(hash);
}

}  // namespace ring

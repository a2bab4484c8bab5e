#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace xtypes {

// Memory for the items whose keys begin with `prefix`. They are not evicted while they take no more
// than `bytes`.
struct PrefixReserve {
  std::string prefix;
  size_t bytes;
};

// The reserves of a cache, numbered in the order of their prefixes. It never changes.
class ReserveTable {
 public:
  static constexpr size_t kMaxReserves = 64;

  ReserveTable() = default;
  // The prefixes must differ, and there may be up to kMaxReserves.
  explicit ReserveTable(std::vector<PrefixReserve> reserves) : reserves_(std::move(reserves)) {
    assert(size() <= kMaxReserves);
    std::ranges::sort(reserves_, {}, &PrefixReserve::prefix);
    for (unsigned number = 0; number < size(); ++number) {
      parents_.push_back(number == 0 ? std::nullopt : climb(number - 1, reserves_[number].prefix));
      total_bytes_ += reserves_[number].bytes;
    }
  }

  bool empty() const { return reserves_.empty(); }
  unsigned size() const { return static_cast<unsigned>(reserves_.size()); }
  const PrefixReserve& operator[](unsigned number) const { return reserves_[number]; }
  size_t total_bytes() const { return total_bytes_; }

  // Returns the reserve with the longest prefix that the key begins with.
  std::optional<unsigned> find(std::string_view key) const {
    const auto after =
        std::ranges::upper_bound(reserves_, key, std::less(), &PrefixReserve::prefix);
    if (after == reserves_.begin()) return std::nullopt;
    return climb(static_cast<unsigned>(after - reserves_.begin() - 1), key);
  }

 private:
  // Every prefix of a key is also a prefix of the last entry that does not sort after the key.
  std::optional<unsigned> climb(std::optional<unsigned> last, std::string_view key) const {
    while (last && !key.starts_with(reserves_[*last].prefix)) last = parents_[*last];
    return last;
  }

  std::vector<PrefixReserve> reserves_;
  std::vector<std::optional<unsigned>> parents_;  // The longest other prefix of each prefix.
  size_t total_bytes_ = 0;
};

}  // namespace xtypes

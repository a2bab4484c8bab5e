#include "peers/common/ring/shares.hpp"

namespace ring {

std::vector<Share> shares_of(const List& list) {
  std::vector<Share> shares(list.members.size());
  std::vector<RangeSet> mastered(shares.size());
  for (const Cell& cell : list.cells) {
    const Range range = list.range_of(cell);
    for (const size_t member : cell.holders) shares[member].held += range.share();
    Share& share = shares[cell.master()];
    const auto backup =
        cell.holders.size() > 1 ? std::optional<size_t>(cell.holders[1]) : std::nullopt;
    share.backup = share.cells++ == 0 || share.backup == backup ? backup : std::nullopt;
    share.mastered += range.share();
    mastered[cell.master()].add(range);
  }
  for (size_t member = 0; member < shares.size(); ++member) {
    const std::span ranges = mastered[member].ranges();
    const bool wraps = ranges.size() == 2 && ranges.back().last + 1 == ranges.front().first;
    if (ranges.size() == 1 || wraps)
      shares[member].range = {ranges.back().first, ranges.front().last};
  }
  return shares;
}

}  // namespace ring

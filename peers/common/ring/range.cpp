#include "peers/common/ring/range.hpp"

#include <cassert>

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"

namespace ring {
namespace {

using PackedCount = boost::endian::little_uint32_t;

struct PackedRange {
  boost::endian::little_uint64_t first;
  boost::endian::little_uint64_t last;
};

}  // namespace

std::optional<RangeSet> RangeSet::parse(std::string_view bytes) {
  if (bytes.size() < sizeof(PackedCount)) return std::nullopt;
  const size_t count = bytes::read<PackedCount>(bytes);
  bytes.remove_prefix(sizeof(PackedCount));
  if (count > bytes.size() / sizeof(PackedRange)) return std::nullopt;
  RangeSet set;
  for (size_t index = 0; index < count; ++index) {
    const auto [first, last] = bytes::read<PackedRange>(bytes, index * sizeof(PackedRange));
    if (first > last || (!set.empty() && first <= set.ranges_.back().last)) return std::nullopt;
    set.add({first, last});
  }
  return set;
}

void RangeSet::add(Range range) {
  assert(range.first <= range.last && (empty() || ranges_.back().last < range.first));
  if (!empty() && ranges_.back().last + 1 == range.first) {
    ranges_.back().last = range.last;
  } else {
    ranges_.push_back(range);
  }
}

bool RangeSet::contains(const RangeSet& part) const {
  return std::ranges::all_of(part.ranges_, [this](Range range) {
    const Range* const own = find(range.first);
    return own != nullptr && range.last <= own->last;
  });
}

double RangeSet::share() const {
  double sum = 0;
  for (const Range range : ranges_) sum += range.share();
  return sum;
}

RangeSet RangeSet::complement() const {
  RangeSet rest;
  Hash next = 0;
  for (const Range range : ranges_) {
    if (range.first != next) rest.add({next, range.first - 1});
    next = range.last + 1;
  }
  if (empty() || next != 0) rest.add({next, UINT64_MAX});
  return rest;
}

RangeSet RangeSet::intersection(const RangeSet& other) const {
  RangeSet both;
  auto theirs = other.ranges_.begin();
  for (auto ours = ranges_.begin(); ours != ranges_.end() && theirs != other.ranges_.end();) {
    const Range shared{std::max(ours->first, theirs->first), std::min(ours->last, theirs->last)};
    if (shared.first <= shared.last) both.add(shared);
    ++(ours->last < theirs->last ? ours : theirs);
  }
  return both;
}

std::string RangeSet::bytes() const {
  std::string packed(bytes::bytes_of(PackedCount(static_cast<uint32_t>(ranges_.size()))));
  for (const Range range : ranges_) packed += bytes::bytes_of(PackedRange{range.first, range.last});
  return packed;
}

}  // namespace ring

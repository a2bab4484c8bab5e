#pragma once

#include <algorithm>
#include <cstdint>

#include "xseg/command.hpp"

namespace synapsed {

// How far the other side's clock is ahead of this one's, so that an item keeps its time to live.
//
// A stamp is never received before it was made. So each side's lag, which is its clock at a stamp's
// arrival less the stamp, bounds the gap from one direction. The estimate starts at zero, and moves
// only as far as those bounds force it to: no delay can put a gap between clocks that agree.
class ClockOffset {
 public:
  // Further from zero than any clock, and near enough that no sum overflows.
  static constexpr int64_t kFarthestNs = int64_t{1} << 62;

  // `now_ns` was read after the stamp came.
  void note_timestamp(int64_t stamp_ns, int64_t now_ns) {
    lag_ns_ = now_ns - std::clamp<int64_t>(stamp_ns, 0, kFarthestNs);
    set_offset(std::max(offset_ns_, -lag_ns_));
  }
  void note_their_lag(int64_t lag_ns) { set_offset(std::clamp(lag_ns, -kFarthestNs, offset_ns_)); }
  int64_t lag_ns() const { return lag_ns_; }

  int64_t seconds() const { return seconds_; }
  xseg::Seconds theirs(xseg::Seconds ours) const { return xseg::shifted(ours, seconds_); }
  xseg::Seconds ours(xseg::Seconds theirs) const { return xseg::shifted(theirs, -seconds_); }

 private:
  void set_offset(int64_t offset_ns) {
    constexpr int64_t kSecond = 1'000'000'000;
    offset_ns_ = std::max(offset_ns, -kFarthestNs);
    seconds_ = (offset_ns_ + (offset_ns_ < 0 ? -kSecond : kSecond) / 2) / kSecond;
  }

  int64_t lag_ns_ = 0;
  int64_t offset_ns_ = 0;
  int64_t seconds_ = 0;
};

}  // namespace synapsed

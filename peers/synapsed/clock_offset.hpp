#pragma once

#include <algorithm>
#include <cstdint>

#include "xseg/command.hpp"

namespace synapsed {

// Estimates how far the other side's clock is ahead of ours, so that an item keeps its time to
// live.
//
// A timestamp is never received before it was made. So each side's lag (its clock when a timestamp
// arrives, minus that timestamp) bounds the offset from one direction. The estimate starts at zero,
// and moves only as far as those bounds force it to. So network delay never creates an offset
// between clocks that agree.
class ClockOffset {
 public:
  // A bound on inputs that is beyond any real clock, but small enough that no sum overflows.
  static constexpr int64_t kFarthestNs = int64_t{1} << 62;

  // Takes a timestamp from the other side. `now_ns` must have been read after it arrived.
  void note_timestamp(int64_t stamp_ns, int64_t now_ns) {
    lag_ns_ = now_ns - std::clamp<int64_t>(stamp_ns, 0, kFarthestNs);
    set_offset(std::max(offset_ns_, -lag_ns_));
  }
  void note_their_lag(int64_t lag_ns) { set_offset(std::clamp(lag_ns, -kFarthestNs, offset_ns_)); }
  int64_t lag_ns() const { return lag_ns_; }

  int64_t seconds() const { return seconds_; }
  // `theirs` converts a time to the other side's clock, and `ours` converts one from it.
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

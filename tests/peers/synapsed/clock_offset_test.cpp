#include "peers/synapsed/clock_offset.hpp"

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace synapsed {
namespace {

constexpr int64_t kSecondNs = 1'000'000'000;

// Two sides that exchange heartbeats. The far clock is `ahead_ns` ahead.
struct Clocks {
  void heartbeat(int64_t out_ns, int64_t back_ns) {
    far.note_timestamp(now_ns, now_ns + out_ns + ahead_ns);
    now_ns += out_ns;
    near.note_their_lag(far.lag_ns());
    near.note_timestamp(now_ns + ahead_ns, now_ns + back_ns);
    now_ns += back_ns;
  }

  int64_t ahead_ns = 0;
  int64_t now_ns = 1'800'000'000 * kSecondNs;
  ClockOffset near{};
  ClockOffset far{};
};

TEST(ClockOffset, StaysZeroBetweenClocksThatAgreeWhateverTheDelays) {
  Draws draws(1);
  Clocks clocks;
  const auto delay = [&] { return static_cast<int64_t>(draws.any_scale(60 * kSecondNs)); };
  for (int heartbeat = 0; heartbeat < 1000; ++heartbeat) {
    clocks.heartbeat(delay(), delay());
    ASSERT_EQ(clocks.near.seconds(), 0);
  }
}

TEST(ClockOffset, FollowsAClockInEitherDirectionAndIgnoresASlowHeartbeat) {
  Clocks clocks;
  for (const int64_t seconds : {3600, 3601, 7, -86'400, 0}) {
    clocks.ahead_ns = seconds * kSecondNs;
    clocks.heartbeat(1'000'000, 30'000'000);
    EXPECT_EQ(clocks.near.seconds(), seconds);
    clocks.heartbeat(20 * kSecondNs, 5 * kSecondNs);
    EXPECT_EQ(clocks.near.seconds(), seconds);
  }
}

TEST(ClockOffset, NeverTurnsATimeIntoNeverOrBack) {
  for (const int64_t seconds : {-1000, 1000}) {
    Clocks clocks{.ahead_ns = seconds * kSecondNs};
    clocks.heartbeat(0, 0);
    const ClockOffset& offset = clocks.near;
    EXPECT_EQ(offset.theirs(5000), 5000 + seconds);
    EXPECT_EQ(offset.ours(offset.theirs(5000)), 5000);
    EXPECT_EQ(offset.theirs(xseg::kNever), xseg::kNever);
    EXPECT_EQ(offset.theirs(xseg::kLongAgo), xseg::kLongAgo);
    EXPECT_NE(offset.theirs(1000), xseg::kNever);
    EXPECT_GE(offset.theirs(UINT32_MAX - 10), UINT32_MAX - 1010);
  }
}

}  // namespace
}  // namespace synapsed

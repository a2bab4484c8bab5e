#include "xseg/idler.hpp"

#include <gtest/gtest.h>

namespace xseg {
namespace {

// Does instant work after each gap in turn, many times over, and returns the time at the end.
int64_t work_at_gaps(Idler& idler, int64_t now, std::initializer_list<int64_t> gaps) {
  for (int round = 0; round < 20; ++round) {
    for (const int64_t gap : gaps) {
      now += gap;
      idler.note_work(now, now);
    }
  }
  return now;
}

TEST(Idler, LingersBrieflyWhenWorkComesCloseTogether) {
  Idler idler;
  const int64_t now = work_at_gaps(idler, 0, {20'000});
  EXPECT_TRUE(idler.should_linger(now));
  EXPECT_FALSE(idler.should_linger(now + Idler::kUsualLinger));
}

TEST(Idler, LingersLongerBetweenLargeBatches) {
  Idler idler;
  int64_t now = 0;
  for (int round = 0; round < 20; ++round, now += 200'000) idler.note_work(now - 30'000, now);
  EXPECT_TRUE(idler.should_linger(now));
  EXPECT_FALSE(idler.should_linger(now + Idler::kLongestLinger));
}

TEST(Idler, SleepsBetweenSparseRequestsEvenIfEachHasAQuickReply) {
  Idler idler;
  const int64_t busy = work_at_gaps(idler, 0, {20'000});
  EXPECT_FALSE(idler.should_linger(work_at_gaps(idler, busy, {500'000, 5'000})));
}

TEST(Idler, StopsYieldingForAWhileToANeighbourThatKeepsTheCore) {
  Idler idler;
  idler.note_yield(0, 3'000'000);
  EXPECT_FALSE(idler.should_linger(work_at_gaps(idler, 3'000'000, {20'000})));
  EXPECT_TRUE(idler.should_linger(work_at_gaps(idler, 63'000'000, {20'000})));
}

}  // namespace
}  // namespace xseg

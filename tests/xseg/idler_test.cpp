#include "xseg/idler.hpp"

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace xseg {
namespace {

// A loop that follows an Idler, and adds up what its waits cost.
struct IdleLoop {
  // Waits `gap` for work, and then works for `work`. With `shares_core`, another process runs for
  // the whole gap if the loop yields.
  void wait_and_work(int64_t gap, int64_t work = 2'000, bool shares_core = false) {
    const int64_t arrival = now + gap;
    while (now < arrival && idler.should_linger(now)) {
      const int64_t end = shares_core ? arrival : now + 500;
      idler.note_yield(now, end);
      cost += std::min(end - std::exchange(now, end), Idler::kLoneYield);
    }
    if (now < arrival) cost += Idler::kWakeCost;
    now = std::max(now, arrival) + work;
    idler.note_work(now - work, now, false);
  }

  Idler idler;
  int64_t now = 1'000'000;
  int64_t cost = 0;
};

TEST(Idler, CostsLittleMoreThanSleepingAtAnyRate) {
  for (const uint64_t longest_gap : {2'000U, 10'000U, 40'000U, 100'000U, 1'000'000U}) {
    IdleLoop loop;
    Draws draws(1);
    for (int i = 0; i < 10'000; ++i)
      loop.wait_and_work(static_cast<int64_t>(draws.below(longest_gap)));
    EXPECT_LT(loop.cost, 10'000 * Idler::kWakeCost * 115 / 100) << longest_gap;
  }
}

TEST(Idler, LingersWhenWorkComesSoonerThanAWakeUpCosts) {
  IdleLoop loop;
  for (int i = 0; i < 1000; ++i) loop.wait_and_work(1'000);
  EXPECT_LT(loop.cost, 1000 * Idler::kWakeCost / 3);
}

TEST(Idler, FindsThatYieldingToAPeerOnTheSameCoreIsCheap) {
  IdleLoop loop;
  for (int i = 0; i < 1000; ++i) loop.wait_and_work(50'000, 2'000, true);
  EXPECT_LT(loop.cost, 1000 * Idler::kWakeCost / 3);
}

TEST(Idler, LingersLongerBetweenLargeBatches) {
  IdleLoop loop;
  for (int i = 0; i < 100; ++i) loop.wait_and_work(20'000, 100'000);
  EXPECT_TRUE(loop.idler.should_linger(loop.now + 20'000));
  EXPECT_FALSE(loop.idler.should_linger(loop.now + Idler::kLongestLinger));
}

TEST(Idler, StopsYieldingForAWhileToANeighbourThatKeepsTheCore) {
  IdleLoop loop;
  loop.idler.note_yield(loop.now - 3'000'000, loop.now);
  for (int i = 0; i < 100; ++i) loop.wait_and_work(1'000);
  EXPECT_FALSE(loop.idler.should_linger(loop.now));
  loop.now += 60'000'000;
  for (int i = 0; i < 100; ++i) loop.wait_and_work(1'000);
  EXPECT_TRUE(loop.idler.should_linger(loop.now));
}

}  // namespace
}  // namespace xseg

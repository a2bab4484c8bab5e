#include "peers/monitor/history.hpp"

#include <algorithm>
#include <cmath>

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace monitor {
namespace {

Reading with_gets(int64_t time_ms, uint64_t gets, uint64_t hits) {
  return {time_ms, {{"frontend_cmd_get", gets}, {"frontend_get_hits", hits}}};
}

TEST(History, ARateIsOverTheTimeThatPassed) {
  History history;
  history.add(with_gets(1000, 100, 100));
  EXPECT_TRUE(history.samples().empty());
  history.add(with_gets(5000, 500, 400));
  EXPECT_EQ(history.samples().back().gets, 100);
  EXPECT_EQ(history.samples().back().hit_ratio, 0.75);
  history.add(with_gets(6000, 500, 400));
  EXPECT_EQ(history.samples().back().gets, 0);
  EXPECT_TRUE(std::isnan(history.samples().back().hit_ratio));
}

TEST(History, ACountThatFallsOrIsMissingGivesNoRate) {
  History history;
  for (const Reading& reading :
       {with_gets(0, 9, 0), with_gets(1000, 5, 0), Reading{2000}, with_gets(3000, 900, 0)}) {
    history.add(reading);
  }
  ASSERT_EQ(history.samples().size(), 3);
  for (const Sample& sample : history.samples()) EXPECT_TRUE(std::isnan(sample.gets));
}

TEST(History, ItKeepsOnlyItsSpan) {
  History history;
  for (int64_t second = 0; second < 1000; ++second) history.add({1000 * second});
  EXPECT_EQ(history.samples().size(), History::kSpanMs / 1000);
  history.add({2'000'000});
  EXPECT_EQ(history.samples().size(), 1);
}

TEST(History, TheP99IsInTheBucketOfThatOfTheLastSecondsCommands) {
  Draws draws(1);
  History history;
  Reading reading{.commands = latency::Histogram()};
  history.add(reading);
  for (int second = 0; second < 200; ++second) {
    std::vector<uint32_t> times(100 * (1 + draws.below(5)));
    const auto longest = static_cast<uint32_t>(2U << draws.below(23));
    for (uint32_t& time : times) {
      time = static_cast<uint32_t>(draws.below(longest));
      ++reading.commands->buckets[latency::bucket_of(time)];
    }
    reading.time_ms += 1000;
    history.add(reading);
    std::ranges::sort(times);
    const Sample& sample = history.samples().back();
    EXPECT_EQ(sample.commands, static_cast<double>(times.size()));
    EXPECT_EQ(latency::bucket_of(static_cast<uint32_t>(std::ceil(sample.p99_us - 1e-6))),
              latency::bucket_of(times[times.size() * 99 / 100 - 1]));
  }
}

TEST(History, AQuantileIsInterpolatedAndEndsAtTheLastBound) {
  latency::Histogram histogram;
  EXPECT_TRUE(std::isnan(quantile_us(histogram, 0.5)));
  histogram.buckets[latency::bucket_of(100)] = 10;
  EXPECT_EQ(quantile_us(histogram, 0.5), 75);
  histogram.buckets.back() = 10;
  EXPECT_EQ(quantile_us(histogram, 0.99), latency::kBoundsUs.back());
}

}  // namespace
}  // namespace monitor

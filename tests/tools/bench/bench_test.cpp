#include <cmath>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tools/bench/checker.hpp"
#include "tools/bench/histogram.hpp"
#include "tools/bench/workload.hpp"

namespace bench {
namespace {

using xseg::Op;
using xseg::Status;

TEST(BenchHistogram, QuantilesAreCloseToThoseOfTheSortedValues) {
  Draws draws(1);
  Histogram all;
  Histogram part;
  EXPECT_EQ(all.quantile(0.5), 0U);
  std::vector<uint64_t> values{UINT64_MAX};
  while (values.size() < 1024) values.push_back(draws.any_scale(SIZE_MAX / 4));
  for (const uint64_t value : values) (draws.one_in(2) ? all : part).add(value);
  all += part;
  std::sort(values.begin(), values.end());
  for (size_t rank = 1; rank <= values.size(); rank += 31) {
    const auto value = static_cast<double>(values[rank - 1]);
    EXPECT_NEAR(static_cast<double>(all.quantile(static_cast<double>(rank) / 1024)), value,
                value * 0.004);
  }
  EXPECT_EQ(all.max(), UINT64_MAX);
}

TEST(BenchWorkload, DrawsOpsAndKeysInTheirProportions) {
  constexpr uint32_t kKeys = 10'000;
  constexpr double kDraws = 200'000;
  for (const Pattern pattern : {Pattern::kSequential, Pattern::kUniform, Pattern::kZipf}) {
    const Workload workload(Mix::parse("delete:1,get:9"), pattern, kKeys, 1);
    std::vector<double> drawn(kKeys);
    double deletes = 0;
    for (uint64_t position = 0; position < static_cast<uint64_t>(kDraws); ++position) {
      const Operation operation = workload.at(position);
      ++drawn.at(operation.key);
      if (operation.op != Op::kGet) deletes += operation.op == Op::kDelete ? 1 : kDraws;
    }
    EXPECT_NEAR(deletes / kDraws, 0.1, 0.005);

    std::vector<double> sums{0};
    for (uint32_t key = 0; key < kKeys; ++key) {
      sums.push_back(sums.back() + (pattern == Pattern::kZipf ? std::pow(key + 1, -0.99) : 1));
    }
    double seen = 0;
    for (uint32_t key = 0; key < kKeys; ++key) {
      seen += drawn[key];
      ASSERT_NEAR(seen / kDraws, sums[key + 1] / sums.back(), 0.005) << key;
    }
  }
}

TEST(BenchWorkload, CoversTheSmallestAndLargestKeyCounts) {
  EXPECT_EQ(Zipf(1).key_for(UINT64_MAX), 0U);
  EXPECT_EQ(Zipf(UINT32_MAX).key_for(0), 0U);
  EXPECT_EQ(Zipf(UINT32_MAX).key_for(UINT64_MAX), UINT32_MAX - 1);
  EXPECT_EQ(KeyName(0).view(), "bench:0000000000");
  EXPECT_EQ(KeyName(UINT32_MAX).view(), "bench:4294967295");
}

std::string test_value(uint32_t number, uint64_t stamp, size_t size) {
  std::string value(size, '\0');
  write_test_value(number, stamp, value);
  return value;
}

TEST(BenchChecker, FindsAChangeToAnyByteOrToTheSize) {
  const Checker checker(1);
  for (size_t size = kSmallestTestValue; size < 50; ++size) {
    const std::string value = test_value(7, 3, size);
    EXPECT_EQ(checker.check(0, 7, value), "");
    EXPECT_EQ(checker.check(0, 8, value), "wrong value");
    for (size_t i = 0; i < size; ++i) {
      std::string changed = value;
      changed[i] ^= 1;
      EXPECT_NE(checker.check(0, 7, changed), "");
      EXPECT_EQ(checker.check(0, 7, value.substr(0, i)), "wrong value");
    }
  }
}

TEST(BenchChecker, ExpectsTheLastWriteUnlessItsOutcomeIsUnknown) {
  Checker checker(1);
  const auto check = [&](uint64_t stamp) { return checker.check(0, 7, test_value(7, stamp, 16)); };
  checker.note_set(0, 2, Status::kOk);
  EXPECT_EQ(check(2), "");
  EXPECT_EQ(check(1), "stale value");
  checker.note_delete(0, Status::kOk);
  EXPECT_EQ(check(2), "stale value");
  checker.note_set(0, 3, Status::kOutcomeUnknown);
  EXPECT_EQ(check(3), "");
}

}  // namespace
}  // namespace bench

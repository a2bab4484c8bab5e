#include "peers/tap/report.hpp"

#include <map>

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace tap {
namespace {

void see(Traffic& traffic, const std::string& key) {
  traffic.add(xseg::KeyHash{xseg::hash_key(key, 1)}, key, {.count = 1, .misses = 1});
}

TEST(TapReport, TrueCountsAreWithinTheStatedError) {
  Draws draws(1);
  std::vector<Traffic> threads(3, Traffic{':', 1});
  std::map<std::string, uint64_t> truth;
  constexpr size_t kRequests = 100'000;
  for (size_t i = 0; i < kRequests; ++i) {
    const std::string prefix = std::to_string(draws.any_scale(1'000'000));
    see(threads[draws.below(threads.size())], prefix + ":k");
    ++truth[prefix];
    ++truth[prefix + ":k"];
  }
  Report report = Report::of(threads, 500, 1);
  EXPECT_EQ(report.hot_keys[0].name, "0:k");

  Counts sum;
  for (const Row& row : report.prefixes) sum += row.counts;
  EXPECT_EQ(sum, (Counts{.count = kRequests, .misses = kRequests}));
  ASSERT_EQ(report.prefixes.back().name, "(other)");
  report.prefixes.pop_back();

  for (const std::vector<Row>& rows : {report.hot_keys, report.prefixes}) {
    ASSERT_EQ(rows.size(), 500U);
    const auto bucket_of = [](const std::string& name) {
      return std::pair(name.ends_with(":k"), xseg::hash_key(name, 1) % Sketch::kBuckets);
    };
    std::map<std::pair<bool, uint64_t>, uint64_t> loads;
    for (const auto& [name, count] : truth) loads[bucket_of(name)] += count;
    for (const Row& row : rows) {
      EXPECT_LE(row.counts.count, truth[row.name]) << row.name;
      EXPECT_GE(row.counts.count + row.error, truth[row.name]) << row.name;
      EXPECT_LE(row.error, loads[bucket_of(row.name)] / Sketch::kWays) << row.name;
    }
  }
}

TEST(TapReport, APrefixThatTurnsHeavyLateShowsUp) {
  std::vector<Traffic> threads(1, Traffic{':', 1});
  for (size_t i = 0; i < 60'000; ++i) {
    see(threads[0], std::to_string(i) + ":k");
    if (i >= 50'000 && i % 50 == 0) see(threads[0], "late:" + std::to_string(i));
  }
  const Row first = Report::of(threads, 1, 1).prefixes[0];
  EXPECT_EQ(first.name, "late");
  EXPECT_EQ(first.counts.count, 200U);
}

TEST(TapReport, NoPrefixPassesForARowOfItsOwn) {
  std::vector<Traffic> threads(1, Traffic{':', 1});
  see(threads[0], "(other):k");
  EXPECT_EQ(Report::of(threads, 1, 1).prefixes[0].name, "%28other%29");
}

}  // namespace
}  // namespace tap

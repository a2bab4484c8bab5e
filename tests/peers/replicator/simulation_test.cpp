#include <cstdlib>

#include <gtest/gtest.h>

#include "tests/peers/replicator/simulation/trial.hpp"

namespace simulation {
namespace {

uint64_t number_from(const char* variable, uint64_t usual) {
  const char* const text = std::getenv(variable);
  return text != nullptr ? std::stoull(text) : usual;
}

void run_seeds(Weather weather) {
  const uint64_t first = number_from("RING_FIRST_SEED", 1);
  const uint64_t seeds = number_from("RING_SEEDS", kIsSanitized ? 1 : 100);
  size_t served = 0;
  ring::Version versions = 0;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    Report report;
    ASSERT_NO_THROW(report = run_trial(seed, weather)) << "seed " << seed;
    ASSERT_FALSE(report.violation) << "seed " << seed << ": " << *report.violation;
    ASSERT_FALSE(report.complaint) << "seed " << seed << ": " << *report.complaint;
    served += report.served;
    versions += report.versions;
  }
  // Or the trials would show little.
  EXPECT_GT(served, 200 * seeds);
  EXPECT_GT(versions, 3 * seeds);
}

bool is_caught(Bug bug, Weather weather) {
  for (uint64_t seed = 1; seed <= 1000; ++seed) {
    try {
      if (run_trial(seed, weather, bug).violation) return true;
    } catch (const std::length_error&) {
      // That proves nothing.
    }
  }
  return false;
}

TEST(RingSimulation, SplitsAndLeavesCostNoRequestAnything) { run_seeds(Weather::kCalm); }
TEST(RingSimulation, OneFaultAtATimeLosesNothing) { run_seeds(Weather::kOneFault); }
TEST(RingSimulation, AStormShowsNothingStale) { run_seeds(Weather::kStorm); }

TEST(RingSimulation, CatchesASkippedLeaseWait) {
  if (kIsSanitized) GTEST_SKIP() << "it would take minutes";
  EXPECT_TRUE(is_caught(Bug::kSkippedLeaseWait, Weather::kOneFault));
}
TEST(RingSimulation, CatchesASkippedErasure) {
  if (kIsSanitized) GTEST_SKIP() << "it would take minutes";
  EXPECT_TRUE(is_caught(Bug::kSkippedErasure, Weather::kOneFault));
}

TEST(RingSimulation, ASeedRepeatsExactly) {
  if (kIsSanitized) GTEST_SKIP() << "the storms before have run this code";
  const Report first = run_trial(7, Weather::kStorm);
  const Report second = run_trial(7, Weather::kStorm);
  EXPECT_EQ(first.served, second.served);
  EXPECT_EQ(first.versions, second.versions);
}

}  // namespace
}  // namespace simulation

#include <cstdlib>

#include <gtest/gtest.h>

#include "tests/peers/replicator/simulation/trial.hpp"

namespace simulation {
namespace {

uint64_t number_from(const char* variable, uint64_t usual) {
  const char* const text = std::getenv(variable);
  return text != nullptr ? std::stoull(text) : usual;
}

void run_seeds(Faults faults) {
  const uint64_t first = number_from("RING_FIRST_SEED", base_seed() + 1);
  const uint64_t seeds = number_from("RING_SEEDS", kIsSanitized ? 1 : 100);
  size_t served = 0;
  size_t direct_reads = 0;
  size_t losses = 0;
  ring::Version versions = 0;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    Report report;
    ASSERT_NO_THROW(report = run_trial(seed, faults)) << "seed " << seed;
    ASSERT_FALSE(report.violation) << "seed " << seed << ": " << *report.violation;
    ASSERT_FALSE(report.failure) << "seed " << seed << ": " << *report.failure;
    served += report.served;
    direct_reads += report.direct_reads;
    losses += report.losses;
    versions += report.versions;
  }
  // Make sure that the trials served requests and changed the list.
  EXPECT_GT(served, 200 * seeds);
  EXPECT_GT(direct_reads, 20 * seeds);
  EXPECT_GE(losses, faults == Faults::kMany ? seeds / 4 : 0);
  EXPECT_GT(versions, 3 * seeds);
}

bool is_caught(Bug bug, Faults faults) {
  for (uint64_t seed = 1; seed <= 1000; ++seed) {
    try {
      if (run_trial(seed, faults, bug).violation) return true;
    } catch (const std::length_error&) {
      // The checker gave up, which does not count as catching the bug.
    }
  }
  return false;
}

TEST(RingSimulation, SplitsAndLeavesCostNoRequestAnything) { run_seeds(Faults::kNone); }
TEST(RingSimulation, OneFaultAtATimeLosesNothing) { run_seeds(Faults::kOneAtATime); }
TEST(RingSimulation, ManyFaultsShowNothingStale) { run_seeds(Faults::kMany); }

TEST(RingSimulation, CatchesABackupThatOutlastsItsLeaseAtFullSize) {
  EXPECT_TRUE(is_caught(Bug::kLongBackupLease, Faults::kOneAtATime));
}
TEST(RingSimulation, CatchesARangeThatIsNotDroppedAtFullSize) {
  EXPECT_TRUE(is_caught(Bug::kSkippedDrop, Faults::kOneAtATime));
}

TEST(RingSimulation, ASeedRepeatsExactlyAtFullSize) {
  const Report first = run_trial(7, Faults::kMany);
  const Report second = run_trial(7, Faults::kMany);
  EXPECT_EQ(first.served, second.served);
  EXPECT_EQ(first.versions, second.versions);
}

}  // namespace
}  // namespace simulation

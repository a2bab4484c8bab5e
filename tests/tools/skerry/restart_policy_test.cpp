#include "tools/skerry/restart_policy.hpp"

#include <gtest/gtest.h>

namespace skerry {
namespace {

using namespace std::chrono_literals;

TEST(RestartPolicy, RestartsAtOnceAndThenBacksOff) {
  RestartPolicy policy;
  for (const auto pause : {0ms, 10ms, 20ms, 40ms}) EXPECT_EQ(policy.on_exit(5ms, true), pause);
  for (int i = 0; i < 20; ++i) policy.on_exit(5ms, true);
  EXPECT_EQ(policy.on_exit(5ms, true), 5s);
  EXPECT_EQ(policy.on_exit(1min, true), 0ms);
}

TEST(RestartPolicy, KillsNeverCountAgainstTheData) {
  RestartPolicy policy;
  for (int i = 0; i < 1000; ++i) policy.on_exit(1ms, false);
  EXPECT_EQ(policy.on_exit(1ms, false), 200ms);
  EXPECT_FALSE(policy.suspects_data());
}

TEST(RestartPolicy, CrashesCountAgainstTheDataUnlessALongRunComesBetween) {
  RestartPolicy policy;
  for (const auto first : {1s, 3600s}) {
    policy.on_exit(first, true);
    for (unsigned i = 2; i < RestartPolicy::kCrashLimit; ++i) policy.on_exit(1s, true);
    EXPECT_FALSE(policy.suspects_data());
  }
  policy.on_exit(1s, true);
  EXPECT_TRUE(policy.suspects_data());
}

}  // namespace
}  // namespace skerry

#include "tools/skerry/back_off.hpp"

#include <gtest/gtest.h>

namespace skerry {
namespace {

using namespace std::chrono_literals;

TEST(BackOff, RestartsAtOnceAndThenEverMoreSlowly) {
  BackOff back_off;
  for (const auto pause : {0ms, 10ms, 20ms, 40ms}) EXPECT_EQ(back_off.note_end(5ms, true), pause);
  for (int i = 0; i < 20; ++i) back_off.note_end(5ms, true);
  EXPECT_EQ(back_off.note_end(5ms, true), 5s);
  EXPECT_EQ(back_off.note_end(1min, true), 0ms);
}

TEST(BackOff, KillsNeverCountAgainstTheData) {
  BackOff back_off;
  for (int i = 0; i < 1000; ++i) back_off.note_end(1ms, false);
  EXPECT_EQ(back_off.note_end(1ms, false), 200ms);
  EXPECT_FALSE(back_off.distrusts_data());
}

TEST(BackOff, FaultsDoUnlessALongRunComesBetween) {
  BackOff back_off;
  for (const auto first : {1s, 3600s}) {
    back_off.note_end(first, true);
    for (unsigned i = 2; i < BackOff::kFaultsToDistrust; ++i) back_off.note_end(1s, true);
    EXPECT_FALSE(back_off.distrusts_data());
  }
  back_off.note_end(1s, true);
  EXPECT_TRUE(back_off.distrusts_data());
}

}  // namespace
}  // namespace skerry

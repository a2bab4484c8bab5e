#include "tests/peers/replicator/simulation/history.hpp"

#include <gtest/gtest.h>

namespace simulation {
namespace {

class RingHistory : public testing::Test {
 protected:
  void serve(Action action, Value value, Value found) {
    history.end(history.begin(action, value), {OpStatus::kServed, found});
  }
  void read(Value found) { serve(Action::kGet, kAbsent, found); }
  bool is_sound() const { return history.is_linearizable(false); }

  History history;
};

TEST_F(RingHistory, AnOldValueIsWrongEvenWithEvictions) {
  serve(Action::kSet, 1, kAbsent);
  serve(Action::kSet, 2, 1);
  EXPECT_TRUE(is_sound());
  read(1);
  EXPECT_FALSE(is_sound());
  EXPECT_FALSE(history.is_linearizable(true));
}

TEST_F(RingHistory, AWriteUnderWayTakesEffectOnce) {
  serve(Action::kSet, 1, kAbsent);
  history.begin(Action::kSet, 2);
  read(1);
  read(2);
  EXPECT_TRUE(is_sound());
  read(1);
  EXPECT_FALSE(is_sound());
}

TEST_F(RingHistory, AWriteThatWasUnavailableNeverShows) {
  history.end(history.begin(Action::kSet, 1), {OpStatus::kUnavailable});
  read(1);
  EXPECT_FALSE(is_sound());
}

TEST_F(RingHistory, AMissNeedsACause) {
  serve(Action::kSet, 1, kAbsent);
  read(kAbsent);
  EXPECT_FALSE(is_sound());
  history.allow_loss();
  EXPECT_FALSE(is_sound());
  read(1);
  EXPECT_TRUE(history.is_linearizable(true));
}

TEST_F(RingHistory, ALossExplainsOneMiss) {
  serve(Action::kSet, 1, kAbsent);
  history.allow_loss();
  serve(Action::kAdd, 2, kAbsent);
  EXPECT_TRUE(is_sound());
  read(kAbsent);
  EXPECT_FALSE(is_sound());
}

TEST_F(RingHistory, AConnectionKeepsItsOrder) {
  for (const bool is_one_connection : {false, true}) {
    history = {};
    const size_t set = history.begin(Action::kSet, 1);
    const size_t get =
        history.begin(Action::kGet, kAbsent, is_one_connection ? std::optional(set) : std::nullopt);
    history.end(set, {OpStatus::kServed, kAbsent});
    history.end(get, {OpStatus::kServed, kAbsent});
    EXPECT_EQ(is_sound(), !is_one_connection);
  }
}

}  // namespace
}  // namespace simulation

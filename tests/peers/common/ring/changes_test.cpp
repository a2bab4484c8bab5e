#include "peers/common/ring/changes.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/shares.hpp"
#include "peers/common/ring/validation.hpp"
#include "peers/replicator/logic/membership_policy.hpp"
#include "tests/peers/common/ring/test_lists.hpp"
#include "xseg/segment.hpp"

namespace ring {
namespace {

using replicator::member_to_split;

// The tests show hashes scaled down to a keyspace of 0 to 127.
constexpr unsigned kScale = 57;

class RingChanges : public testing::Test {
 protected:
  size_t member(std::string_view id) const { return list.find(Id::parse(id).value()).value(); }
  void split(std::initializer_list<std::string_view> ids) {
    for (const std::string_view id : ids)
      list =
          settled(list, [&](List& draft) { ring::split(draft, member(id), test_node(++nodes)); });
  }
  void leave(std::string_view id) {
    list = settled(list, [&](List& draft) { decommission(draft, member(id)); });
    list = settled(list, [&](List& draft) { hand_over(draft, member(id)); });
  }
  static std::string text_of(Range range) {
    return fmt::format("[{},{}]", range.first >> kScale, range.last >> kScale);
  }
  std::string shape() const {
    std::string text;
    for (size_t i = 0; i < list.members.size(); ++i) {
      text += (i == 0 ? "" : ", ") + list.members[i].id.text() + " " +
              text_of(shares_of(list)[i].range.value());
    }
    return text;
  }

  Token nodes = 1;
  List list = first_list(test_node(1), {.cells_per_node = 1});
};

TEST_F(RingChanges, NodesDivideAndAbsorbAsInCellCycle) {
  split({"1"});
  EXPECT_EQ(shape(), "1 [0,63], 2 [64,127]");
  split({"2", "2", "3", "1", "2"});
  EXPECT_EQ(shape(),
            "1 [0,31], 1.5 [32,63], 2 [64,71], 2.25 [72,79], 2.5 [80,95], 3 [96,111], 4 [112,127]");

  list = settled(list, [&](List& draft) { fail(draft, member("2"), Liveness::kDead); });
  EXPECT_EQ(shape(), "1 [0,31], 1.5 [32,63], 2.25 [64,79], 2.5 [80,95], 3 [96,111], 4 [112,127]");
  EXPECT_EQ(shares_of(list)[member("1.5")].backup, member("2.25"));
  EXPECT_EQ(shares_of(list)[member("2.25")].backup, member("2.5"));
}

TEST_F(RingChanges, AJoinerSplitsTheFullestOrElseTheWidest) {
  split({"1", "1"});
  EXPECT_EQ(member_to_split(list, std::vector<uint64_t>{5, 6, 5}), member("1.5"));
  EXPECT_EQ(member_to_split(list, std::vector<uint64_t>{5, 5, 5}), member("2"));
}

TEST_F(RingChanges, AFormerMemberCanReturnWhileItsRangeFits) {
  split({"1", "2"});
  leave("3");
  EXPECT_EQ(shape(), "1 [96,63], 2 [64,95]");
  list = settled(list, [](List& draft) { readmit(draft, test_node(3)); });
  EXPECT_EQ(shape(), "1 [0,63], 2 [64,95], 3 [96,127]");
  leave("2");
  split({"1"});
  EXPECT_EQ(shape(), "1 [0,31], 2 [32,63], 3 [64,127]");
  EXPECT_EQ(returning_member(list, test_node(2)), nullptr);
}

TEST_F(RingChanges, AnyRunOfChangesKeepsTheInvariants) {
  Draws draws(1);
  size_t moves = 0;
  for (int step = 0; step < 5000; ++step) {
    list = after_any_change(list, draws);
    ASSERT_EQ(validation_error(list), std::nullopt) << step;
    moves += list.has_moves() ? 1U : 0U;
  }
  EXPECT_GT(moves, 300);
}

TEST(RingRules, TheLongestPrefixDecides) {
  const Rules rules{.overrides = {{"a:b", Consistency::kStrong}, {"a", Consistency::kEventual}}};
  EXPECT_EQ(rules.consistency_of("a:c"), Consistency::kEventual);
  EXPECT_EQ(rules.consistency_of("a:b:c"), Consistency::kStrong);
  EXPECT_EQ(rules.consistency_of("b"), Consistency::kStrong);
}

TEST(RingHash, IsAKeysPositionInAGate) { EXPECT_EQ(hash_of("key"), xseg::hash_key("key", 0)); }

// The published XXH3-64 of no bytes.
TEST(RingHash, IsTheSameInEveryRelease) { EXPECT_EQ(hash_of(""), 0x2d06'8005'38d3'94c2); }

}  // namespace
}  // namespace ring

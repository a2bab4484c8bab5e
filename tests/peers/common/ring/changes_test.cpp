#include "peers/common/ring/changes.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/validation.hpp"
#include "peers/replicator/logic/membership_planner.hpp"
#include "tests/peers/common/ring/test_lists.hpp"

namespace ring {
namespace {

using replicator::Fill;
using replicator::fills_of_move;
using replicator::member_to_split;

// The tests show hashes scaled down to a keyspace of 0 to 127.
constexpr unsigned kScale = 57;

class RingChanges : public testing::Test {
 protected:
  size_t member(std::string_view id) const { return list.find(Id::parse(id).value()).value(); }
  void split(std::initializer_list<std::string_view> ids) {
    for (const std::string_view id : ids) {
      begin_split(list, member(id), test_node(++nodes));
      finish_move(list);
    }
  }
  void leave(std::string_view id) {
    begin_leave(list, member(id));
    finish_move(list);
  }
  static std::string text_of(Range range) {
    return fmt::format("[{},{}]", range.first >> kScale, range.last >> kScale);
  }
  std::string shape() const {
    std::string text;
    for (size_t i = 0; i < list.members.size(); ++i) {
      text += (i == 0 ? "" : ", ") + list.members[i].id.text() + " " + text_of(list.range_of(i));
    }
    return text;
  }

  Token nodes = 1;
  List list = first_list(test_node(1), {});
};

TEST_F(RingChanges, NodesDivideAndAbsorbAsInCellCycle) {
  split({"1"});
  EXPECT_EQ(shape(), "1 [0,63], 2 [64,127]");
  split({"2", "2", "3", "1", "2"});
  EXPECT_EQ(shape(),
            "1 [0,31], 1.5 [32,63], 2 [64,71], 2.25 [72,79], 2.5 [80,95], 3 [96,111], 4 [112,127]");

  remove_member(list, member("2"), false);
  EXPECT_EQ(text_of(list.range_of(member("2.25"))), "[64,79]");
  EXPECT_EQ(list.backup_of(member("1.5")), member("2.25"));
  EXPECT_EQ(text_of(list.unbacked_part_of(member("1.5")).value()), "[32,63]");
  EXPECT_EQ(list.backup_of(member("2.25")), member("2.5"));
  EXPECT_EQ(text_of(list.unbacked_part_of(member("2.25")).value()), "[64,71]");
  EXPECT_FALSE(may_begin_move(list));
}

TEST_F(RingChanges, AJoinerSplitsTheFullestOrElseTheWidest) {
  split({"1", "1"});
  EXPECT_EQ(member_to_split(list, std::vector<uint64_t>{5, 6, 5}), member("1.5"));
  EXPECT_EQ(member_to_split(list, std::vector<uint64_t>{5, 5, 5}), member("2"));
  list.members[member("2")].is_leaving = true;
  EXPECT_EQ(member_to_split(list, std::vector<uint64_t>{5, 5, 9}), member("1"));
}

TEST_F(RingChanges, AFormerMemberCanReturnWhileItsRangeFits) {
  split({"1", "2"});
  leave("3");
  EXPECT_EQ(shape(), "1 [96,63], 2 [64,95]");
  begin_return(list, test_node(3));
  finish_move(list);
  EXPECT_EQ(shape(), "1 [0,63], 2 [64,95], 3 [96,127]");
  leave("2");
  split({"1"});
  EXPECT_EQ(shape(), "1 [0,31], 2 [32,63], 3 [64,127]");
  EXPECT_EQ(returning_member(list, test_node(2).address), nullptr);
}

// Checks that a node is sent a hash exactly if it gains that hash by the move, and that the mover
// holds it.
void expect_fills_suffice(const List& before, Hash hash) {
  List after = before;
  finish_move(after);
  const std::vector<Fill> fills = fills_of_move(before);
  for (size_t member = 0; member < after.members.size(); ++member) {
    const Contact& node = after.members[member].contact;
    const std::optional<size_t> was = before.find(node.token);
    const bool gains =
        after.held_by(member).contains(hash) && !(was && before.held_by(*was).contains(hash));
    const bool is_sent = std::ranges::any_of(
        fills, [&](const Fill& fill) { return fill.to == node && fill.range.contains(hash); });
    ASSERT_EQ(is_sent, gains);
    ASSERT_TRUE(!gains || before.held_by(*before.find(before.move->mover)).contains(hash));
  }
}

TEST_F(RingChanges, AnyRunOfChangesKeepsTheInvariants) {
  Draws draws(1);
  size_t moves = 0;
  for (int step = 0; step < 5000; ++step) {
    list = after_any_change(list, draws);
    ASSERT_EQ(validation_error(list), std::nullopt) << step;
    moves += list.move ? 1U : 0U;
    for (const Member& each : list.members) {
      for (const Hash hash : {each.last, each.last + 1}) {
        ASSERT_TRUE(list.range_of(list.master_of(hash)).contains(hash));
        if (list.move) expect_fills_suffice(list, hash);
      }
    }
  }
  EXPECT_GT(moves, 300);
}

TEST(RingRules, TheLongestPrefixDecides) {
  const Rules rules{.overrides = {{"a:b", Consistency::kStrong}, {"a", Consistency::kEventual}}};
  EXPECT_EQ(rules.consistency_of("a:c"), Consistency::kEventual);
  EXPECT_EQ(rules.consistency_of("a:b:c"), Consistency::kStrong);
  EXPECT_EQ(rules.consistency_of("b"), Consistency::kStrong);
}

// The published XXH3-64 of no bytes.
TEST(RingHash, IsTheSameInEveryRelease) { EXPECT_EQ(hash_of(""), 0x2d06'8005'38d3'94c2); }

}  // namespace
}  // namespace ring

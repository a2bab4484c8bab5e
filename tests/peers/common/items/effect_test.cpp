// The edges. The system tests compare whole conversations with memcached.

#include "peers/common/items/effect.hpp"

#include <gtest/gtest.h>

namespace items {
namespace {

using xseg::Op;
using xseg::Status;

Effect on_value(std::string_view value, const xseg::Command& command) {
  const ItemState item{5, 2000, 77, value.size(), value.substr(0, 210)};
  return effect_of(command, &item, 1024);
}

TEST(Effect, CountersWrapUpwardsAndStopAtZero) {
  const xseg::Command add_two{.op = Op::kIncrement, .delta = 2};
  EXPECT_EQ(on_value("18446744073709551615", add_two).new_bytes(add_two), "1");
  EXPECT_EQ(on_value("18446744073709551613", add_two).new_bytes(add_two), "18446744073709551615");
  EXPECT_EQ(on_value("5", {.op = Op::kDecrement, .delta = 9}).number, 0);
}

TEST(Effect, ASwapCanRequireThatNobodyHasTouchedOrClaimedTheItem) {
  ItemState item{.expiry = 2000, .cas = 77};
  const auto swap = [&item](xseg::Seconds expiry, uint32_t claim) {
    const uint32_t options = xseg::kIfUntouched | claim;
    return effect_of({.op = Op::kCompareAndSwap,
                      .cas = 77,
                      .options = options,
                      .expected_expiry = expiry},
                     &item, 1024)
        .status;
  };
  EXPECT_EQ(swap(2000, 0), Status::kOk);
  EXPECT_EQ(swap(1999, 0), Status::kExists);
  item.marks = effect_of({.options = xseg::kCompete | xseg::kClaim}, &item, 1024).marks;
  EXPECT_EQ(swap(2000, 0), Status::kExists);
  EXPECT_EQ(swap(2000, xseg::kClaim), Status::kOk);
}

TEST(Effect, SuchASwapNoticesThatTheValueWasEmptiedUnderTheSameCas) {
  const xseg::Command swap{.op = Op::kCompareAndSwap,
                           .cas = 77,
                           .options = xseg::kIfUntouched,
                           .expected_expiry = 2000,
                           .expected_size = 5};
  EXPECT_EQ(on_value("value", {.op = Op::kDelete, .options = xseg::kEmptyValue}).cas, 77);
  EXPECT_EQ(on_value("value", swap).status, Status::kOk);
  EXPECT_EQ(on_value("", swap).status, Status::kExists);
}

TEST(Effect, AnOpOrAnOptionFromANewerProgramChangesNothing) {
  for (const xseg::Command& command :
       {xseg::Command{.op = Op::kDelete, .options = xseg::kFirstUnusedOption},
        xseg::Command{.op = Op{200}}}) {
    EXPECT_EQ(on_value("value", command).status, Status::kUnsupported);
    EXPECT_EQ(on_value("value", command).change, Change::kNone);
  }
}

TEST(Effect, ANumberIsNeverReadFromPartOfItself) {
  const xseg::Command add_one{.op = Op::kIncrement, .delta = 1};
  EXPECT_EQ(on_value(std::string(300, '0') + "7", add_one).status, Status::kNotNumeric);
  EXPECT_EQ(on_value("7" + std::string(300, ' '), add_one).number, 8);
}

TEST(Effect, ChangingAValueKeepsItsFlagsAndExpiry) {
  for (const Op op : {Op::kAppend, Op::kPrepend, Op::kIncrement}) {
    const Effect effect = on_value("1", {.op = op, .value = "2", .flags = 9, .expiry = 1});
    EXPECT_EQ(std::tie(effect.change, effect.flags, effect.expiry),
              std::tuple(Change::kStore, 5, 2000));
  }
}

TEST(Effect, OnlyASetThatIsTooLargeErases) {
  const std::string large(1025, 'v');
  for (const Op op : {Op::kSet, Op::kAdd, Op::kReplace, Op::kAppend, Op::kCompareAndSwap}) {
    const Effect effect = on_value("old", {.op = op, .value = large, .cas = 77});
    EXPECT_EQ(effect.status, Status::kTooLarge);
    EXPECT_EQ(effect.change, op == Op::kSet ? Change::kErase : Change::kNone);
  }
  const std::string half(512, 'v');
  EXPECT_EQ(on_value(half, {.op = Op::kAppend, .value = half}).change, Change::kStore);
  EXPECT_EQ(on_value(half + "v", {.op = Op::kAppend, .value = half}).change, Change::kNone);
}

TEST(Effect, OnlyTheFirstToAskWinsARefresh) {
  const xseg::Command get{.options = xseg::kCompete, .refresh_before = 2001};
  ItemState item{.expiry = 2000};
  const Effect first = effect_of(get, &item, 1024);
  EXPECT_EQ(first.outcome, xseg::kWins);
  item.marks = first.marks;
  EXPECT_EQ(effect_of(get, &item, 1024).outcome, 0);
  item.marks = effect_of({.op = Op::kDelete, .options = xseg::kInvalidate}, &item, 1024).marks;
  EXPECT_EQ(effect_of({.options = xseg::kCompete}, &item, 1024).outcome, xseg::kWins);
  EXPECT_EQ(effect_of({}, &item, 1024).change, Change::kNone);
}

}  // namespace
}  // namespace items

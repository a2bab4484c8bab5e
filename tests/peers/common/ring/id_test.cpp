#include "peers/common/ring/id.hpp"

#include <gtest/gtest.h>

namespace ring {
namespace {

std::string child_between(std::string_view id, std::string_view next) {
  return Id::parse(id).value().child(Id::parse(next)).value().text();
}

TEST(RingId, AChildGetsTheNextWholeNumberOrTheMidpoint) {
  EXPECT_EQ(child_between("2.5", "none"), "3");
  EXPECT_EQ(child_between("1.75", "2.25"), "2");
  EXPECT_EQ(child_between("1", "2"), "1.5");
  EXPECT_EQ(child_between("2.25", "2.5"), "2.375");
  EXPECT_EQ(child_between("2.75", "3"), "2.875");
}

TEST(RingId, StaysExactUntilThereIsNoneLeft) {
  Id low(1);
  for (unsigned step = 0; step < Id::kFractionBits; ++step) {
    const Id middle = low.child(Id(2)).value();
    ASSERT_TRUE(low < middle && middle < Id(2));
    ASSERT_EQ(Id::parse(middle.text()), middle);
    low = middle;
  }
  EXPECT_EQ(low.text(), "1.999999999999999999132638262011596452794037759304046630859375");
  EXPECT_FALSE(low.child(Id(2)));
  EXPECT_FALSE(Id(UINT32_MAX).child(std::nullopt));
}

TEST(RingId, OnlyWhatAnIdCanBeIsRead) {
  EXPECT_EQ(Id::parse("02.500").value().text(), "2.5");
  for (const char* text :
       {"", ".5", "1.", "1.1", "-1", "+1", "1e3", "1.5 ", "1.5.5", "4294967296"}) {
    EXPECT_FALSE(Id::parse(text)) << text;
  }
}

}  // namespace
}  // namespace ring

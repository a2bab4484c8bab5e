#include "peers/common/bytes/decimal.hpp"

#include <gtest/gtest.h>

namespace bytes {
namespace {

TEST(Decimal, ReadsWhatStrtoullWould) {
  for (const char* seven : {"7", "007", "+7", " \t7", "7 ", "7\r\n", "7 dwarfs"}) {
    EXPECT_EQ(parse_unsigned(seven), 7) << seven;
    EXPECT_EQ(parse_signed(seven), 7) << seven;
  }
  EXPECT_EQ(parse_unsigned("-0"), 0);
  EXPECT_EQ(parse_unsigned("18446744073709551615"), UINT64_MAX);
  EXPECT_EQ(parse_signed("9223372036854775807"), INT64_MAX);
  EXPECT_EQ(parse_signed("-9223372036854775808"), INT64_MIN);
}

TEST(Decimal, RefusesTheRest) {
  for (const char* text :
       {"", " ", "+", "-", "+-7", "- 7", "7x", "0x7", "7.0", "18446744073709551616"}) {
    EXPECT_FALSE(parse_unsigned(text)) << text;
    EXPECT_FALSE(parse_signed(text)) << text;
  }
  EXPECT_FALSE(parse_unsigned("-1"));
  EXPECT_FALSE(parse_signed("9223372036854775808"));
  EXPECT_FALSE(parse_signed("-9223372036854775809"));
}

}  // namespace
}  // namespace bytes

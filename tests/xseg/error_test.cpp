#include "xseg/os/error.hpp"

#include <gtest/gtest.h>

namespace xseg {
namespace {

TEST(Quoted, KeepsTextAndEscapesWhatATerminalWouldObey) {
  EXPECT_EQ(quoted("caf\xc3\xa9 \xe2\x82\xac"), "\"caf\xc3\xa9 \xe2\x82\xac\"");
  EXPECT_EQ(quoted("a\n\x1b[2J\""), R"("a\n\x1b[2J\"")");
  EXPECT_EQ(quoted("\xc3\xa9\xbd"), "\"\xc3\xa9\\xbd\"");
  for (int byte = 0x7f; byte <= 0xff; ++byte) {
    const std::string text = quoted(std::string("a") + static_cast<char>(byte) + "bcde");
    EXPECT_EQ(text.find(static_cast<char>(byte)), std::string::npos) << byte;
  }
}

}  // namespace
}  // namespace xseg

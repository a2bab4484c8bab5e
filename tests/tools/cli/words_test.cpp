#include "tools/cli/words.hpp"

#include <algorithm>

#include <gmock/gmock.h>

#include "tests/draws.hpp"
#include "xseg/command_line.hpp"

namespace skerry::cli {
namespace {

TEST(CliWords, AnyBytesAreShownSafelyAndReadBack) {
  constexpr std::string_view kTricky = " \t\r\n\"'\\-x0";
  Draws draws(1);
  for (int round = 0; round < 5000; ++round) {
    std::string bytes(draws.below(6), '\0');
    for (char& c : bytes)
      c = draws.one_in(3) ? draws.bytes(1)[0] : kTricky[draws.below(kTricky.size())];
    for (const std::string& shown : {as_word(bytes), as_text(bytes)})
      ASSERT_TRUE(std::ranges::all_of(shown, [](char c) { return c >= ' ' && c <= '~'; })) << shown;
    const std::vector<Word> words = split_line("get " + as_word(bytes) + " end");
    ASSERT_EQ(words.size(), 3) << as_word(bytes);
    ASSERT_EQ(words[1].text, bytes);
    ASSERT_FALSE(words[1].is_flag());
  }
}

TEST(CliWords, QuotesCountOnlyAtTheStartOfAWord) {
  const std::vector<Word> words = split_line(R"( {"a":"\n"}  'b \n' )");
  ASSERT_EQ(words.size(), 2);
  EXPECT_EQ(words[0].text, R"({"a":"\n"})");
  EXPECT_EQ(words[1].text, R"(b \n)");
}

TEST(CliWords, BrokenQuotingIsRefused) {
  for (const char* line : {"'a", R"("a\)", R"("\q")", R"("\x4")", R"("\x-1")", R"("a"b)"})
    EXPECT_THROW(split_line(line), xseg::UsageError) << line;
}

}  // namespace
}  // namespace skerry::cli

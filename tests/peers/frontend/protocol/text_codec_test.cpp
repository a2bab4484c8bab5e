#include "peers/frontend/protocol/text_codec.hpp"

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

namespace frontend {
namespace {

constexpr xseg::Seconds kCodecNow = 1'700'000'000;

std::string describe(const Action& action) {
  const xseg::Command& command = action.command;
  const ReplyFormat format = action.format;
  return fmt::format("{} {} <{}> <{}> {} {} {} {} {:d}{:d}{:d}{:d} {}",
                     static_cast<int>(action.kind), static_cast<int>(command.op), command.key,
                     command.value, command.flags, command.expiry, command.cas, command.delta,
                     bool{format.quiet}, bool{format.with_cas}, bool{format.too_large},
                     bool{format.ends_command}, action.text);
}

// Feeds the stream in pieces of up to `most` bytes. The input moves each time, as a buffer may.
std::vector<std::string> decode(std::string_view stream, Draws& draws, size_t most) {
  TextCodec decoder({8}, {});
  std::vector<std::string> actions;
  std::vector<char> buffer;
  while (!stream.empty()) {
    const std::string_view piece = stream.substr(0, draws.between((most + 1) / 2, most));
    stream.remove_prefix(piece.size());
    buffer.insert(buffer.end(), piece.begin(), piece.end());
    std::string_view input(buffer.data(), buffer.size());
    for (const Action* action = nullptr;
         (action = &decoder.next(input, kCodecNow))->kind != Action::Kind::kIncomplete;) {
      actions.push_back(describe(*action));
      if (action->kind == Action::Kind::kClose) return actions;
    }
    buffer = std::vector<char>(input.begin(), input.end());
  }
  return actions;
}

const Action& first_action(TextCodec& decoder, std::string_view input) {
  return decoder.next(input, kCodecNow);
}

RC_GTEST_PROP(TextCodec, GivesTheSameActionsHoweverTheBytesAreSplit, (uint64_t seed)) {
  const std::vector<std::string> parts{"set k 1 2 3\r\nabc\r\n",
                                       "cas k 0 0 2 9 noreply\r\n",
                                       "set k 0 0 12\r\n",
                                       "add k 0 0 0\n",
                                       "get a b  c\r\n",
                                       "gats 5 a\r\n",
                                       "incr k 1\r\n",
                                       "delete ",
                                       "get ",
                                       "touch k ",
                                       "noreply",
                                       "ms k 2 T5 k\r\n",
                                       "ms k 1 x\r\n",
                                       "mg aw== b v\r\n",
                                       "mn",
                                       "flush_all",
                                       "\r\n",
                                       "\n",
                                       "\r",
                                       " ",
                                       "0",
                                       "-1",
                                       std::string(1, '\0'),
                                       std::string(125, 'k')};
  Draws draws(seed);
  std::string stream;
  for (int i = 0; i < 200; ++i) stream += parts[draws.below(parts.size())];
  const std::vector<std::string> whole = decode(stream, draws, 2 * stream.size());
  RC_ASSERT(whole.size() > 10U);
  RC_ASSERT(decode(stream, draws, 1) == whole);
  RC_ASSERT(decode(stream, draws, 20) == whole);
}

TEST(TextCodec, OnlyLinesOfKeysMayBeLong) {
  const auto kind_of = [](const std::string& start, size_t size) {
    TextCodec decoder({8}, {});
    return first_action(decoder, start + std::string(size - start.size(), ' ')).kind;
  };
  EXPECT_EQ(kind_of("set ", TextCodec::kLongestLine), Action::Kind::kIncomplete);
  EXPECT_EQ(kind_of("set ", TextCodec::kLongestLine + 1), Action::Kind::kClose);
  for (const char* start : {"get ", " gets ", "gat 1 ", "gats 1 "}) {
    EXPECT_EQ(kind_of(start, TextCodec::kLongestKeysLine), Action::Kind::kIncomplete);
    EXPECT_EQ(kind_of(start, TextCodec::kLongestKeysLine + 1), Action::Kind::kClose);
  }
}

TEST(TextCodec, AValueThatIsTooLargeIsRefusedAtOnceAndNeverKept) {
  TextCodec decoder({8}, {});
  const Action& action = first_action(decoder, "set k 0 0 2000000000\r\n");
  EXPECT_TRUE(action.format.too_large);
  EXPECT_EQ(action.command.op, xseg::Op::kDelete);
  std::string_view input = "get k\r\n";
  EXPECT_EQ(decoder.next(input, kCodecNow).kind, Action::Kind::kIncomplete);
  EXPECT_EQ(input, "");
}

TEST(TextCodec, NumbersThatDoNotFitAreRefusedAndNotCutDown) {
  for (const char* line : {"set k 4294967296 0 1\r\n", "set k 0 0 4294967297\r\n"}) {
    TextCodec decoder({8}, {});
    EXPECT_EQ(first_action(decoder, line).text, "CLIENT_ERROR bad command line format\r\n");
  }
}

TEST(AbsoluteExpiry, ASmallNegativeNumberInUnsigned32BitsHasPassed) {
  for (const int32_t negative : {-1, -3600, -365 * 86400}) {
    EXPECT_EQ(absolute_expiry_of_text(static_cast<uint32_t>(negative), kCodecNow), xseg::kLongAgo);
  }
  for (const xseg::Seconds date : {2'147'483'648U, 4'102'444'800U, 4'260'000'000U}) {
    EXPECT_EQ(absolute_expiry_of_text(date, kCodecNow), date);
  }
}

TEST(AbsoluteExpiry, IsRelativeUpToThirtyDays) {
  EXPECT_EQ(memcached::absolute_expiry(0, kCodecNow), xseg::kNever);
  EXPECT_EQ(memcached::absolute_expiry(-1, kCodecNow), xseg::kLongAgo);
  EXPECT_EQ(memcached::absolute_expiry(2'592'000, kCodecNow), kCodecNow + 2'592'000);
  EXPECT_EQ(memcached::absolute_expiry(2'592'001, kCodecNow), 2'592'001);
  EXPECT_EQ(memcached::absolute_expiry(int64_t{1} << 32, kCodecNow), UINT32_MAX);
}

}  // namespace
}  // namespace frontend

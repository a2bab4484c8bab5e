#include <gtest/gtest.h>

#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/client/replies.hpp"
#include "peers/frontend/protocol/text_codec.hpp"
#include "tests/draws.hpp"

namespace memcached::client {
namespace {

constexpr xseg::Seconds kClientNow = 1'800'000'000;

// The server's side of the codec reads it back.
TEST(ClientCodec, AnyKeyAndTimeMakeExactlyOneCommand) {
  Draws draws(1);
  const frontend::CodecOptions options{.largest_value = 1000};
  for (int round = 0; round < 5000; ++round) {
    std::string key = draws.bytes(draws.between(1, 250));
    if (draws.one_in(2)) key[draws.below(key.size())] = " \r\n"[draws.below(3)];
    const std::string value = draws.bytes(draws.below(20));
    const auto op = static_cast<xseg::Op>(draws.between(3, 8));
    const auto life = static_cast<xseg::Seconds>(1 + draws.any_scale(100'000'000));
    bytes::ByteBuffer out;
    write_command(out, {op, key, value, 7, kClientNow + life, 9}, kClientNow);

    frontend::TextCodec codec(options, {});
    std::string_view input = out.view();
    const frontend::Action& action = codec.next(input, kClientNow);
    ASSERT_TRUE(action.kind == frontend::Action::Kind::kRequest && input.empty()) << out.view();
    EXPECT_EQ(action.command.op, op);
    EXPECT_EQ(action.command.key == key, key.size() <= 186 || is_plain_key(key));
    EXPECT_EQ(action.command.value, value);
    EXPECT_EQ(action.command.expiry, kClientNow + life);
  }
}

TEST(ClientCodec, AReplyIsWholeOnlyWithItsLastByte) {
  for (const std::string_view whole :
       {"VA 4 f1 c2\r\n\r\n\r\n\r\n", "VALUE k 1 0 2\r\n\r\n", "HD\r\n"}) {
    for (size_t size = 0; size < whole.size(); ++size) {
      const Reply part = next_reply(whole.substr(0, size));
      EXPECT_TRUE(!part.is_whole() && !part.is_garbled && part.size <= whole.size());
      EXPECT_EQ(next_hit(whole.substr(0, size)).size, 0);
    }
    EXPECT_EQ(next_reply(std::string(whole) + "END\r\n").size, whole.size());
  }
}

TEST(ClientCodec, WhatNoMemcachedWouldSayIsNeverAResult) {
  for (const std::string& garbled :
       {std::string("\r\n"), std::string("HD\n"), std::string("VA 1\r\nab\r\n"),
        std::string("VA -1\r\n"), std::string("VA 9999999999\r\n"), std::string(9000, 'x')}) {
    EXPECT_TRUE(next_reply(garbled).is_garbled) << garbled;
  }
  const xseg::Command get{.op = xseg::Op::kGet, .key = "k"};
  for (const char* wrong : {"HD\r\n", "NS\r\n", "END\r\n", "VA 0 fx\r\n\r\n", "VA 0 t\r\n\r\n"}) {
    EXPECT_FALSE(result_of(get, next_reply(wrong), kClientNow)) << wrong;
  }
}

TEST(ClientCodec, AnItemInItsLastSecondIsNotOneThatNeverExpires) {
  const xseg::Command get{.op = xseg::Op::kGet, .key = "k"};
  const xseg::Result last = result_of(get, next_reply("VA 0 t0\r\n\r\n"), kClientNow).value();
  bytes::ByteBuffer out;
  write_command(out, {.op = xseg::Op::kSet, .key = "k", .expiry = last.expiry}, kClientNow);
  EXPECT_EQ(out.view(), "ms k 0 c T-1\r\n\r\n");
}

}  // namespace
}  // namespace memcached::client

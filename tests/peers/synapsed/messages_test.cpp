#include "peers/synapsed/messages.hpp"

#include <gtest/gtest.h>

#include "xseg/os/error.hpp"

namespace synapsed {
namespace {

using namespace std::string_literals;

ClockGap gap_of_100_seconds() {
  ClockGap gap;
  gap.note_stamp(100'000'000'000, 0);
  return gap;
}

TEST(LinkMessages, ARequestHasFixedBytesAndItsTimesAreTheOtherSides) {
  const xseg::Command command{.op = xseg::Op::kIncrement,
                              .key = "key",
                              .value = "v",
                              .flags = 0x11,
                              .expiry = 1000,
                              .cas = 0x22,
                              .delta = 0x33,
                              .options = 0x0102,
                              .initial = 0x44,
                              .create_expiry = 500,  // It has passed.
                              .refresh_before = 2000,
                              .pass = 0x55};
  const wire::ExtendedRequest header =
      request_for(command, 0x0a0b, 0x1000, gap_of_100_seconds(), 500);
  const std::string message = std::string(header_of(header)) + "keyv";
  EXPECT_EQ(message,
            "\1\3\x0b\x0a\1\0\0\0\x0a\0\2\1\0\x10\0\0\x11\0\0\0\x4c\4\0\0\1\0\0\0\x34\x08\0\0"
            "\x44\0\0\0\0\0\0\0\x22\0\0\0\0\0\0\0\x33\0\0\0\0\0\0\0\x55\0\0\0\0\0\0\0keyv"s);
  xseg::Command got = command_in(message);
  EXPECT_TRUE(got.has(xseg::kUnchecked));
  got.options = command.options;
  EXPECT_EQ(header_of(request_for(got, 0x0a0b, 0x1000, {}, 0)), header_of(header));
  EXPECT_EQ(got.key, "key");
  EXPECT_EQ(got.value, "v");
}

TEST(LinkMessages, OnlyARequestThatNeedsTheExtensionHasIt) {
  const xseg::Command set{.op = xseg::Op::kSet,
                          .key = "key",
                          .value = "v",
                          .options = xseg::kNewCas | xseg::kStrong,
                          .new_cas = 0x66};
  const std::string message = std::string(header_of(request_for(set, 0, 1, {}, 0))) + "keyv";
  EXPECT_EQ(message.front(), 3);
  EXPECT_EQ(message.substr(sizeof(wire::Request)), "\0\x20\1\0\x66\0\0\0\0\0\0\0keyv"s);
  const xseg::Command got = command_in(message);
  EXPECT_EQ(std::tie(got.key, got.value, got.options, got.new_cas),
            std::tie(set.key, set.value, set.options, set.new_cas));
  EXPECT_TRUE(needs_extension({.op = xseg::Op::kAppend, .options = xseg::kCreate}));
  EXPECT_FALSE(needs_extension({.op = xseg::Op::kIncrement, .options = xseg::kCreate}));
}

TEST(LinkMessages, ARangeIsNoTime) {
  const xseg::Command read{.op = xseg::Op::kRead, .offset = uint64_t{1} << 39, .length = 4096};
  const xseg::Command got =
      command_in(header_of(request_for(read, 0, 4096, gap_of_100_seconds(), 1)));
  EXPECT_EQ(got.offset, read.offset);
  EXPECT_EQ(got.length, read.length);
}

TEST(LinkMessages, AReplyKeepsAllButItsTimes) {
  const xseg::Result sent{xseg::Status::kExists, "value", 1, 2, 3, 1100, 900, 4};
  const std::string message = std::string(wire::bytes_of(reply_for(sent, 7))) + "value";
  const xseg::Result got = result_in(message, gap_of_100_seconds());
  EXPECT_EQ(std::tie(got.status, got.value, got.flags, got.cas, got.number, got.marks),
            std::tie(sent.status, sent.value, sent.flags, sent.cas, sent.number, sent.marks));
  EXPECT_EQ(got.expiry, 1000);
  EXPECT_EQ(got.last_access, 800);
}

}  // namespace
}  // namespace synapsed

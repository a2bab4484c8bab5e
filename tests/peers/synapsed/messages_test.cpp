#include "peers/synapsed/messages.hpp"

#include <gtest/gtest.h>

#include "peers/common/items/replication.hpp"
#include "peers/synapsed/version1.hpp"
#include "xseg/os/error.hpp"

namespace synapsed {
namespace {

using namespace std::string_literals;

ClockOffset offset_of_100_seconds() {
  ClockOffset offset;
  offset.note_timestamp(100'000'000'000, 0);
  return offset;
}

std::string message_of(const LinkRequest& request) {
  return std::string(RequestHeader(request).bytes()).append(request.key).append(request.value);
}

LinkRequest sent_at_500(LinkRequest request) {
  convert_times(request, offset_of_100_seconds(), 500);
  request.room = 0x1000;
  request.id = 0x0a0b;
  request.fencing_token = 0x55;
  return request;
}

TEST(LinkMessages, ARequestHasFixedBytesAndItsTimesAreTheOtherSides) {
  const std::string message = message_of(sent_at_500(LinkRequest::of(
      {.op = xseg::Op::kSet, .key = "key", .value = "v", .flags = 0x11, .expiry = 1000})));
  EXPECT_EQ(message,
            "\3\3\x0b\x0a\1\0\0\0\3\x4c\x10\0\0\x10\0\0\0\0\0\0\0\0\0\0\x55\0\0\0\0\0\0\0"
            "\0\0\0\0\x4c\4\0\0\x11\0\0\0\0\0\0\0keyv"s);
  EXPECT_EQ(wire::message_size(message), message.size());
  EXPECT_EQ(message_of(request_in(message)), message);
}

TEST(LinkMessages, AnOpAndAFieldFromANewerProgramCrossUnchanged) {
  struct NewerPayload {
    xseg::ItemPayload known;
    uint64_t added;
  };
  LinkRequest request = LinkRequest::of({.op = xseg::Op::kSet, .key = "key"});
  request.op = xseg::Op{200};
  NewerPayload payload{{}, 0x77};
  payload.known.expiry = 1000;
  request.payload = xseg::Payload::of(payload);
  const std::string message = message_of(sent_at_500(request));
  const LinkRequest got = request_in(message);
  EXPECT_EQ(got.op, request.op);
  EXPECT_TRUE(got.traits.is_on_item());
  EXPECT_EQ(got.payload.as<NewerPayload>().added, 0x77);
  EXPECT_EQ(got.command().expiry, 1100);
}

TEST(LinkMessages, Version1HasItsOwnBytes) {
  const LinkRequest request = sent_at_500(LinkRequest::of({.op = xseg::Op::kIncrement,
                                                           .key = "key",
                                                           .value = "v",
                                                           .flags = 0x11,
                                                           .expiry = 1000,
                                                           .cas = 0x22,
                                                           .delta = 0x33,
                                                           .options = 0x0102,
                                                           .initial = 0x44,
                                                           .create_expiry = 500,  // It has passed.
                                                           .refresh_before = 2000}));
  const std::string message = version1::start_of(request).value_or("") + "v";
  EXPECT_EQ(message,
            "\1\3\x0b\x0a\1\0\0\0\x0a\0\2\1\0\x10\0\0\x11\0\0\0\x4c\4\0\0\1\0\0\0\x34\x08\0\0"
            "\x44\0\0\0\0\0\0\0\x22\0\0\0\0\0\0\0\x33\0\0\0\0\0\0\0\x55\0\0\0\0\0\0\0keyv"s);
  EXPECT_EQ(version1::start_of(request_in(message)).value_or("") + "v", message);
  EXPECT_FALSE(
      version1::start_of(LinkRequest::of({.op = xseg::Op::kSet, .options = xseg::kNewCas})));
  EXPECT_FALSE(
      version1::start_of(LinkRequest::of({.op = xseg::Op::kAppend, .options = xseg::kCreate})));
}

TEST(LinkMessages, TheTimesOfAReplicationOpAreConverted) {
  LinkRequest drop = LinkRequest::of({.op = xseg::Op::kDropRange});
  drop.payload = xseg::Payload::of(
      items::ReplicationPayload{.cursor = 77, .page_time = 400, .flush_at = 1000});
  drop = sent_at_500(drop);
  EXPECT_FALSE(version1::start_of(drop));
  EXPECT_EQ(drop.payload.as<items::ReplicationPayload>().page_time, 500);
  EXPECT_EQ(drop.payload.as<items::ReplicationPayload>().flush_at, 1100);
}

TEST(LinkMessages, ARangeIsNoTime) {
  const xseg::Command read{.op = xseg::Op::kRead, .offset = uint64_t{1} << 39, .length = 4096};
  const LinkRequest sent = sent_at_500(LinkRequest::of(read));
  for (const std::string& message : {message_of(sent), version1::start_of(sent).value_or("")}) {
    EXPECT_EQ(request_in(message).command().offset, read.offset);
    EXPECT_EQ(request_in(message).command().length, read.length);
  }
}

TEST(LinkMessages, AReplyKeepsAllButItsTimes) {
  const xseg::Result sent{xseg::Status::kExists, "value", 1, 2, 3, 1100, 900, 4};
  const std::string message = std::string(wire::bytes_of(reply_for(sent, 7))) + "value";
  const xseg::Result got = result_in(message, offset_of_100_seconds());
  EXPECT_EQ(std::tie(got.status, got.value, got.flags, got.cas, got.number, got.marks),
            std::tie(sent.status, sent.value, sent.flags, sent.cas, sent.number, sent.marks));
  EXPECT_EQ(got.expiry, 1000);
  EXPECT_EQ(got.last_access, 800);
}

}  // namespace
}  // namespace synapsed

#include "peers/frontend/handover/format.hpp"

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

namespace frontend::handover {
namespace {

using namespace std::string_literals;
using Kind = Message::Kind;

constexpr size_t kHeaderBytes = 8;

Message any_message(Draws& draws) {
  if (draws.one_in(4))
    return {std::array{Kind::kAck, Kind::kStateRequest, Kind::kListener}[draws.below(3)]};
  if (draws.one_in(3)) {
    Message message{Kind::kSettings};
    for (size_t left = draws.below(5); left != 0; --left) {
      message.changes[draws.bytes(draws.below(9))] = {draws.below(99),
                                                      static_cast<int64_t>(draws.below(99))};
    }
    return message;
  }
  using enum net::Dialect;
  return {
      .kind = Kind::kConnection,
      .snapshot = {.codec = {std::array{kNegotiating, kAscii, kBinary}[draws.below(3)],
                             draws.one_in(2), draws.any_scale(UINT32_MAX)},
                   .is_closing = draws.one_in(2),
                   .last_active = static_cast<xseg::Seconds>(draws.below(UINT32_MAX)),
                   .input = draws.bytes(draws.any_scale(300)),
                   .output = draws.bytes(draws.any_scale(300)),
                   .identity = draws.one_in(2) ? Identity() : Identity::of(draws.bytes(9), "pw")}};
}

RC_GTEST_PROP(HandoverFormat, MessagesSurviveBeingCutIntoPackets, (uint64_t seed)) {
  Draws draws(seed);
  Decoder decoder;
  for (int i = 0; i < 20; ++i) {
    const Message sent = any_message(draws);
    const std::string bytes = encode(sent);
    const size_t size = kHeaderBytes + draws.any_scale(400);
    for (size_t at = 0; at < bytes.size(); at += size) {
      const std::optional<Message> expected =
          at + size >= bytes.size() ? std::optional(sent) : std::nullopt;
      const bool agrees = decoder.add(bytes.substr(at, size)) == expected;
      RC_ASSERT(agrees);
    }
  }
}

RC_GTEST_PROP(HandoverFormat, DamagedBytesAreRefusedOrGiveAValidMessage, (uint64_t seed)) {
  Draws draws(seed);
  for (int i = 0; i < 200; ++i) {
    std::string bytes = encode(any_message(draws));
    for (size_t left = draws.between(1, 3); left != 0; --left) {
      bytes[draws.any_scale(bytes.size() - 1)] =
          static_cast<char>(draws.below(draws.one_in(2) ? 5 : 256));
    }
    if (draws.one_in(4)) bytes.resize(draws.below(bytes.size() + 9));
    std::optional<Message> message = Decoder().add(bytes);
    if (!message) continue;
    RC_ASSERT(message->kind >= Kind::kAck && message->kind <= Kind::kConnection);
    // Protobuf has several encodings of one message, so the bytes themselves may differ.
    if (message->kind != Kind::kConnection) message->snapshot = {};
    const bool agrees = Decoder().add(encode(*message)) == message;
    RC_ASSERT(agrees);
  }
}

TEST(HandoverFormat, TheLayoutOfVersionTwoIsFixed) {
  const ConnectionSnapshot snapshot{{net::Dialect::kBinary, true, 7}, true, 9, "in", "out"};
  EXPECT_EQ(encode({Kind::kConnection, {}, snapshot}),
            "\2\0\0\0\x17\0\0\0\x08\5\x1a\x13\x08\1\x10\1\x18\7\x20\1\x28\x09\x32\2in\x3a\3out"s);
  EXPECT_EQ(encode({Kind::kSettings, {{"x", {6, 7}}}}),
            "\2\0\0\0\x0b\0\0\0\x08\4\x12\7\x0a\1x\x10\6\x18\7"s);
}

TEST(HandoverFormat, AnErrorIsNamedAndLasts) {
  const std::string ack = encode({Kind::kAck});
  const std::vector<std::pair<std::string, std::string>> cases{
      {"\1\0\0\0"s, "another version"},
      {"\3" + ack.substr(1), "another version"},
      {ack.substr(0, kHeaderBytes - 1), "malformed"},
      {ack + "x", "malformed"},
      {"\2\0\0\0\0\0\0\0"s, "malformed"},                      // No kind.
      {ack.substr(0, ack.size() - 1) + "\6", "malformed"},     // An unknown kind.
      {ack.substr(0, ack.size() - 1) + "\x81", "malformed"}};  // A number that is cut short.
  for (const auto& [packet, error] : cases) {
    Decoder decoder;
    EXPECT_FALSE(decoder.add(packet).has_value());
    EXPECT_FALSE(decoder.add(ack).has_value());
    EXPECT_TRUE(decoder.error().ends_with(error)) << decoder.error();
  }
}

}  // namespace
}  // namespace frontend::handover

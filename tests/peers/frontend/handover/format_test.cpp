#include "peers/frontend/handover/format.hpp"

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

namespace frontend::handover {
namespace {

using namespace std::string_literals;
using Fault = Decoder::Fault;

constexpr size_t kHeaderBytes = 16;

Message any_message(Draws& draws) {
  if (draws.one_in(4)) return std::array<Message, 3>{Receipt{}, Inquiry{}, Loan{}}[draws.below(3)];
  if (draws.one_in(3)) {
    Changes changes;
    for (size_t left = draws.below(5); left != 0; --left) {
      changes[draws.bytes(draws.below(9))] = {draws.below(99),
                                              static_cast<int64_t>(draws.below(99))};
    }
    return changes;
  }
  return Bookmark{.standing = {static_cast<memcached::Protocol>(draws.below(3)), draws.one_in(2),
                               draws.any_scale(UINT32_MAX)},
                  .is_over = draws.one_in(2),
                  .last_active = static_cast<xseg::Seconds>(draws.below(UINT32_MAX)),
                  .input = draws.bytes(draws.any_scale(300)),
                  .output = draws.bytes(draws.any_scale(300))};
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

RC_GTEST_PROP(HandoverFormat, DamagedBytesAreRefusedOrMeanExactlyWhatTheySay, (uint64_t seed)) {
  Draws draws(seed);
  for (int i = 0; i < 200; ++i) {
    std::string bytes = encode(any_message(draws));
    for (size_t left = draws.between(1, 3); left != 0; --left) {
      bytes[draws.any_scale(bytes.size() - 1)] =
          static_cast<char>(draws.below(draws.one_in(2) ? 5 : 256));
    }
    if (draws.one_in(4)) bytes.resize(draws.below(bytes.size() + 9));
    const std::optional<Message> message = Decoder().add(bytes);
    if (!message) continue;
    // Changes may come in any order, and with a name twice.
    const bool agrees = std::holds_alternative<Changes>(*message)
                            ? Decoder().add(encode(*message)) == message
                            : encode(*message) == bytes;
    RC_ASSERT(agrees);
  }
}

TEST(HandoverFormat, TheLayoutOfVersionOneIsFixed) {
  const Bookmark bookmark{{memcached::Protocol::kBinary, true, 7}, false, 9, "in", "out"};
  EXPECT_EQ(encode(bookmark),
            "\1\0\0\0\4\0\0\0\44\0\0\0\0\0\0\0\2\1\7\0\0\0\0\0\0\0\0\11\0\0\0"
            "\2\0\0\0\0\0\0\0in\3\0\0\0\0\0\0\0out"s);
}

TEST(HandoverFormat, AFaultIsNamedAndLasts) {
  const std::string receipt = encode(Receipt{});
  const std::vector<std::pair<std::string, Fault>> cases{
      {"\2\0\0\0"s, Fault::kOtherVersion},
      {"\2" + receipt.substr(1), Fault::kOtherVersion},
      {receipt.substr(0, 15), Fault::kMalformed},
      {receipt + "x", Fault::kMalformed},
      {std::string(receipt).replace(4, 1, "\5"), Fault::kMalformed}};
  for (const auto& [packet, fault] : cases) {
    Decoder decoder;
    EXPECT_FALSE(decoder.add(packet).has_value());
    EXPECT_FALSE(decoder.add(receipt).has_value());
    EXPECT_EQ(decoder.fault(), fault);
  }
}

}  // namespace
}  // namespace frontend::handover

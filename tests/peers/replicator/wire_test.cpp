#include "peers/replicator/wire.hpp"

#include <gtest/gtest.h>

#include "peers/common/ring/changes.hpp"
#include "peers/common/ring/list_json.hpp"

namespace replicator::wire {
namespace {

using namespace std::string_literals;

const Sender kTestSender{.ring = 1,
                         .version = 2,
                         .flushes = {3, {4, 5}},
                         .token = 6,
                         .address = "a:7",
                         .prefixes = {14, 15}};

std::string little(uint64_t number, size_t size = 8) {
  return static_cast<char>(number) + std::string(size - 1, '\0');
}
const std::string kSenderBytes =
    little(1) + little(2, 4) + little(6) + little(3) + little(4) + little(14) + little(15) + "\3";

// What nodes of different releases send each other.
TEST(RingWire, FormatThreeIsAsDocumented) {
  const Message message{Message::Kind::kPollReply,    kTestSender, nullptr, Time(8), 9, true,
                        {10, {11, 12, 16}, 13, true}, {"p:", "q"}};
  const std::string bytes = "\3\5\1\1" + kSenderBytes + little(8) + little(9) + little(10) +
                            little(11) + little(12) + little(13) + little(16, 4) + little(5, 4) +
                            "a:7\2p:\1q";
  EXPECT_EQ(bytes_of(message, {}), bytes);
  EXPECT_EQ(bytes_of(*message_in(bytes, 0), {}), bytes);
  EXPECT_FALSE(message_in("\1" + bytes.substr(1), 0));
  EXPECT_FALSE(message_in(bytes.substr(0, bytes.size() - 1), 0));

  const std::string batch =
      "itemsa:7" + kSenderBytes + little(8) + little(9) + little(12) + "\2\1\3";
  std::string made = "items";
  append(made, {kTestSender, 8, 9, StreamKind::kFill, BatchKind::kScanPage, 12});
  EXPECT_EQ(made, batch);
  append(made = "items", *batch_header_in(batch));
  EXPECT_EQ(made, batch);
  EXPECT_FALSE(batch_header_in(batch.substr(6)));
}

TEST(RingWire, AListIsParsedOnlyIfItIsNewerAndOfTheSendersRing) {
  const ring::List list =
      next_version(first_list({.token = 1, .address = "a:7", .name = "a"}, ring::Rules()));
  const std::string bytes =
      bytes_of({.kind = Message::Kind::kList, .sender = kTestSender}, json_of(list, false));
  EXPECT_EQ(*message_in(bytes, 1)->list, list);
  EXPECT_EQ(message_in(bytes, 2)->list, nullptr);
  EXPECT_FALSE(message_in(bytes + "x", 1));

  const ring::List other = first_list({.token = 9, .address = "a:7", .name = "a"}, ring::Rules());
  EXPECT_FALSE(message_in(bytes_of({.sender = kTestSender}, json_of(other, false)), 1));
  EXPECT_TRUE(FencingToken::of(list).is_accepted_by(&list) &&
              !FencingToken::of(list).is_accepted_by(&other));
  EXPECT_EQ(FencingToken::of(list).version(), 2);
}

}  // namespace
}  // namespace replicator::wire

// Checks which requests the block cache sends to the store.

#include "tests/peers/cached/blocks/test_cached.hpp"

namespace cached {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using xseg::Op;
using xseg::Status;
using Seen = TestDisk::Seen;

class BlockServerOnThreads : public testing::Test {
 protected:
  std::vector<Seen> take_seen() {
    return cached_server.with_disk([](TestDisk& disk) { return std::exchange(disk.seen, {}); });
  }
  std::string durable() {
    return cached_server.with_disk([](TestDisk& disk) { return disk.durable["o"]; });
  }
  void fail_one_in(size_t count) {
    cached_server.with_disk([count](TestDisk& disk) { disk.fails_one_in = count; });
  }
  Status flush() { return client.call({.op = Op::kFlushObject, .key = "o"}).status; }

  TestCached cached_server{
      {.buckets_per_object = 64, .bucket_bytes = 512, .buckets = 32, .objects = 8},
      WritePolicy::kBack,
      1,
      {.dirty_age = std::chrono::hours(1), .dirty_percent = 100}};
  xseg::Client& client = cached_server.client();
};

TEST_F(BlockServerOnThreads, MissesThatComeTogetherShareOneLoadOfNeighbours) {
  const xseg::Command read{.op = Op::kRead, .key = "o", .offset = 600, .length = 1500};
  for (const auto& reply : client.call_all(std::vector(20, read))) {
    EXPECT_EQ(reply.value, std::string(1500, '\0'));
  }
  EXPECT_THAT(take_seen(), ElementsAre(Seen{Op::kRead, 512, 2048}));
}

TEST_F(BlockServerOnThreads, NeighboursAreFlushedAsOneWrite) {
  for (const uint64_t index : {2U, 0U, 1U, 5U}) {
    ASSERT_TRUE(client.write("o", index * 512, std::string(512, 'x')).ok());
  }
  EXPECT_THAT(take_seen(), IsEmpty());
  EXPECT_EQ(cached_server.dirty_bytes(), 2048U);
  EXPECT_EQ(flush(), Status::kOk);
  EXPECT_THAT(take_seen(), ElementsAre(Seen{Op::kWrite, 0, 1536}, Seen{Op::kWrite, 2560, 512}));
  EXPECT_EQ(cached_server.dirty_bytes(), 0U);
}

TEST_F(BlockServerOnThreads, APartialWriteMergesWithWhatTheStoreHas) {
  cached_server.with_disk([](TestDisk& disk) { disk.live["o"] = "abcdef"; });
  ASSERT_TRUE(client.write("o", 2, "XY").ok());
  EXPECT_EQ(client.read("o", 0, 7).value, std::string("abXYef\0", 7));
  EXPECT_EQ(flush(), Status::kOk);
  EXPECT_EQ(durable(), "abXYef");
}

TEST_F(BlockServerOnThreads, EachPolicySendsAndKeepsWhatItShould) {
  const std::string bucket(512, 'x');
  const auto after_a_write_and_a_read = [&](WritePolicy policy, uint64_t offset) {
    cached_server.set_policy(policy);
    EXPECT_TRUE(client.write("o", offset, bucket).ok());
    EXPECT_EQ(client.read("o", offset, 512).value, bucket);
    return take_seen();
  };
  EXPECT_THAT(after_a_write_and_a_read(WritePolicy::kThrough, 1024),
              ElementsAre(Seen{Op::kWrite, 1024, 512}));
  EXPECT_THAT(after_a_write_and_a_read(WritePolicy::kAround, 1024),
              ElementsAre(Seen{Op::kWrite, 1024, 512}, Seen{Op::kRead, 1024, 512}));
  EXPECT_THAT(after_a_write_and_a_read(WritePolicy::kBack, 1024), IsEmpty());
}

TEST_F(BlockServerOnThreads, WritesWaitForSpaceInsteadOfFailing) {
  const std::string bytes = Draws(1).bytes(size_t{64} * 512);
  ASSERT_TRUE(client.write("o", 0, bytes).ok());
  EXPECT_NE(cached_server.dirty_bytes(), 0U);
  EXPECT_EQ(client.read("o", 0, 64 * 512).value, bytes);
}

TEST_F(BlockServerOnThreads, AFailedLoadIsAnErrorAndAFailedFlushKeepsTheData) {
  const std::string bucket(512, 'x');
  ASSERT_TRUE(client.write("o", 0, bucket).ok());
  fail_one_in(1);
  EXPECT_EQ(client.read("o", 512, 1).status, Status::kStoreError);
  EXPECT_EQ(client.write("o", 513, "y").status, Status::kStoreError);
  EXPECT_EQ(flush(), Status::kStoreError);
  cached_server.restart();
  EXPECT_EQ(client.read("o", 0, 512).value, bucket);
  fail_one_in(0);
  EXPECT_EQ(flush(), Status::kOk);
  EXPECT_EQ(durable().substr(0, 512), bucket);
}

}  // namespace
}  // namespace cached

#include "peers/frontend/request_window.hpp"

#include <gtest/gtest.h>

namespace frontend {
namespace {

// Drives a window with no codec: each reply is its request's label and then its value.
class RequestWindowTest : public testing::Test {
 protected:
  struct Label {
    char letter = 0;
    bool ends_command = true;
    bool is_counted = false;
    bool too_large = false;
  };
  struct Rest {
    std::string_view value;
    std::string_view tail{};
    bool aborts_command = false;
    bool is_pinned = false;
  };

  Needs start(char letter, xseg::Op op, std::string_view key) {
    return window_.start({.op = op, .key = key}, {letter}, {});
  }
  bool reply(size_t submission, std::string_view key, const xseg::Result& result) {
    return window_.on_reply(host_.tags.at(submission), key, result,
                            [](bytes::ByteBuffer& out, const Label& label, xseg::Op,
                               std::string_view, std::string_view, const xseg::Result& last) {
                              out.append({&label.letter, 1});
                              return Rest{last.value};
                            });
  }

  struct Host {
    static xseg::KeyHash hash(std::string_view key) { return xseg::KeyHash{key.size()}; }
    bool submit(const xseg::Submission& submission) {
      tags.push_back(submission.tag);
      return true;
    }
    bool keeps_order() const { return is_ordered; }
    static bool may_hold_reply(size_t /*bytes*/, bool /*is_at_hand*/) { return true; }
    static void send_pinned(std::string_view /*tail*/) { FAIL(); }
    static bool is_intercepted(std::string_view /*key*/) { return false; }
    static bool can_spare(size_t /*room*/, xseg::BufferClass /*if_large*/) { return true; }
    static bool is_pool_low() { return false; }
    static void send_through(std::string_view /*value*/, std::string_view /*tail*/) { FAIL(); }

    bool is_ordered = false;
    std::vector<uint32_t> tags;  // In the order of submission.
  };

  Host host_;
  RequestWindow<Host, Label> window_{host_, 8, 1 << 20, *std::pmr::new_delete_resource()};
};

TEST_F(RequestWindowTest, AGetThatOvertakesARetriedReadIsRetriedAndAWriteWaitsForBoth) {
  using xseg::Op;
  using xseg::Status;
  ASSERT_EQ(start('a', Op::kGet, "k"), Needs::kNothing);
  ASSERT_EQ(start('b', Op::kGet, "k"), Needs::kNothing);
  EXPECT_FALSE(reply(0, "k", {.status = Status::kNeedsRoom, .number = 5000}));
  EXPECT_FALSE(reply(1, "k", {.status = Status::kOk, .value = "old"}));
  ASSERT_EQ(window_.submit_retries(), Needs::kNothing);
  EXPECT_EQ(start('c', Op::kDelete, "k"), Needs::kProgress);

  EXPECT_TRUE(reply(2, "k", {.status = Status::kOk, .value = "1"}));
  EXPECT_TRUE(reply(3, "k", {.status = Status::kOk, .value = "2"}));
  EXPECT_EQ(window_.output().view(), "a1b2");
  EXPECT_EQ(start('c', Op::kDelete, "k"), Needs::kNothing);
}

TEST_F(RequestWindowTest, CommandsAreTimedOnceAndByTheirOwnBatch) {
  using xseg::Op;
  using Batches = std::vector<std::pair<uint32_t, CommandTimer::Counts>>;
  struct Recorder final : CommandTimer::Sink {
    void record(const CommandTimer::Counts& commands, uint32_t arrival_us) override {
      batches.emplace_back(arrival_us, commands);
    }
    Batches batches;
  } recorder;
  window_.timer().attach(recorder);
  window_.timer().note_read(1000);
  start('a', Op::kSet, "k");
  window_.start({.key = "ab"}, {.letter = 'b', .ends_command = false}, {});
  start('b', Op::kGet, "abc");
  window_.timer().note_read(2000);
  window_.add_reply("MN");
  window_.start({.op = Op::kDelete, .key = "abcd"}, {.letter = 'c', .too_large = true}, {});

  reply(3, "abcd", {.status = xseg::Status::kOk});
  reply(2, "abc", {.status = xseg::Status::kOk});
  reply(1, "ab", {.status = xseg::Status::kOk});
  window_.timer().flush();
  EXPECT_EQ(recorder.batches, Batches{});  // These replies wait for the first.
  reply(0, "k", {.status = xseg::Status::kOk});
  window_.timer().flush();
  EXPECT_EQ(recorder.batches, (Batches{{1, {1, 1, 0, 0, 0, 0}}, {2, {0, 1, 0, 0, 0, 1}}}));
}

// In front of a store, a hit is answered before an earlier miss.
TEST_F(RequestWindowTest, AGetThatWasAnsweredEarlyIsRetriedAfterAnEarlierRead) {
  using xseg::Op;
  using xseg::Status;
  host_.is_ordered = true;
  ASSERT_EQ(start('a', Op::kGet, "flag"), Needs::kNothing);
  ASSERT_EQ(start('b', Op::kGet, "its data"), Needs::kNothing);
  EXPECT_TRUE(reply(1, "its data", {.status = Status::kOk, .value = "1"}));
  EXPECT_FALSE(reply(0, "flag", {.status = Status::kNeedsRoom, .number = 5000}));
  ASSERT_EQ(window_.submit_retries(), Needs::kNothing);
  EXPECT_TRUE(reply(2, "flag", {.status = Status::kOk, .value = "2"}));
  EXPECT_TRUE(reply(3, "its data", {.status = Status::kOk, .value = "2"}));
  EXPECT_EQ(window_.output().view(), "a2b2");
}

}  // namespace
}  // namespace frontend

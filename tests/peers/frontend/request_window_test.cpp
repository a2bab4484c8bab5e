#include "peers/frontend/request_window.hpp"

#include <gtest/gtest.h>

namespace frontend {
namespace {

// Drives a window with no codec: each reply is its request's label and then its value.
class RequestWindowTest : public testing::Test, private WindowHost {
 protected:
  struct Label {
    char letter = 0;
    bool ends_command = true;
  };
  struct Rest {
    std::string_view value;
    std::string_view tail{};
    bool aborts_command = false;
  };

  Needs start(char letter, xseg::Op op, std::string_view key) {
    return window_.start({.op = op, .key = key}, {letter}, {});
  }
  bool reply(size_t submission, std::string_view key, const xseg::Result& result) {
    return window_.on_reply(tags_.at(submission), key, result,
                            [](bytes::ByteBuffer& out, const Label& label, xseg::Op,
                               std::string_view, const xseg::Result& last) {
                              out.append({&label.letter, 1});
                              return Rest{last.value};
                            });
  }

  std::vector<uint32_t> tags_;  // In the order of submission.
  RequestWindow<Label> window_{*this, 8, 1 << 20, *std::pmr::new_delete_resource()};

 private:
  xseg::KeyHash hash(std::string_view key) override { return xseg::KeyHash{key.size()}; }
  bool submit(xseg::Submission& submission) override {
    tags_.push_back(submission.tag);
    return true;
  }
  bool is_pool_low() override { return false; }
  void send_through(std::string_view /*value*/, std::string_view /*tail*/) override { FAIL(); }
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

}  // namespace
}  // namespace frontend

#include "peers/common/bytes/byte_buffer.hpp"

#include <deque>

#include <gtest/gtest.h>

#include "peers/common/bytes/stock.hpp"
#include "tests/draws.hpp"

namespace bytes {
namespace {

TEST(ByteBuffer, BehavesLikeAString) {
  Draws draws(1);
  Stock stock;
  ByteBuffer buffer(stock);
  std::string model;
  for (int step = 0; step < 20'000; ++step) {
    if (draws.one_in(2)) {
      const std::string more = draws.bytes(draws.any_scale(3000));
      buffer.append(more);
      model += more;
    } else {
      const size_t count = draws.below(model.size() + 1);
      buffer.consume(count);
      model.erase(0, count);
    }
    if (draws.one_in(20)) buffer.trim();
    if (draws.one_in(50)) stock.sweep();
    ASSERT_EQ(buffer.view(), model);
  }
}

TEST(ByteBuffer, TrimmingGivesBackWhatALargeValueTook) {
  ByteBuffer buffer;
  buffer.append(std::string(1 << 20, 'v'));
  buffer.consume(buffer.size() - 1);
  buffer.trim_lightly();
  EXPECT_LT(buffer.reserve(0).size(), 1000);
  EXPECT_EQ(buffer.view(), "v");
}

TEST(Stock, BuffersThatTakeTurnsShareOneBlockUntilItGoesUnused) {
  Stock stock;
  std::deque<ByteBuffer> buffers;
  for (int i = 0; i < 10; ++i) {
    buffers.emplace_back(stock).reserve(4096);
    buffers.back().trim_lightly();
    EXPECT_EQ(stock.spare_bytes(), 4096);
    EXPECT_EQ(stock.sweep(), 0);
  }
  EXPECT_EQ(stock.sweep(), 4096);
  EXPECT_EQ(stock.spare_bytes(), 0);
}

TEST(Stock, GrowsPastItsBaseOnlyWhileABurstKeepsComingBack) {
  Stock stock;
  const auto spare_after_burst = [&] {
    std::deque<ByteBuffer> buffers;
    for (int i = 0; i < 8; ++i) buffers.emplace_back(stock).reserve(Stock::kBaseBytes / 4);
    buffers.clear();
    return stock.spare_bytes();
  };
  EXPECT_EQ(spare_after_burst(), Stock::kBaseBytes);
  EXPECT_EQ(spare_after_burst(), 2 * Stock::kBaseBytes);
  EXPECT_EQ(stock.sweep(), Stock::kBaseBytes);
  EXPECT_EQ(stock.sweep(), 2 * Stock::kBaseBytes);
  EXPECT_EQ(spare_after_burst(), Stock::kBaseBytes);
}

}  // namespace
}  // namespace bytes

#include "peers/common/bytes/byte_buffer.hpp"

#include <gtest/gtest.h>

#include "peers/frontend/memory/buffer_pool.hpp"
#include "tests/draws.hpp"

namespace bytes {
namespace {

TEST(ByteBuffer, BehavesLikeAString) {
  Draws draws(1);
  frontend::BufferPool pool;
  ByteBuffer buffer(pool);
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
    if (draws.one_in(50)) pool.sweep();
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

}  // namespace
}  // namespace bytes

#include "peers/frontend/memory/buffer_pool.hpp"

#include <deque>

#include <gtest/gtest.h>

#include "peers/common/bytes/byte_buffer.hpp"

namespace frontend {
namespace {

using bytes::ByteBuffer;

TEST(BufferPool, BuffersThatTakeTurnsShareOneBlockUntilItGoesUnused) {
  BufferPool pool;
  std::deque<ByteBuffer> buffers;
  for (int i = 0; i < 10; ++i) {
    buffers.emplace_back(pool).reserve(4096);
    buffers.back().trim_lightly();
    EXPECT_EQ(pool.spare_bytes(), 4096);
    EXPECT_EQ(pool.sweep(), 0);
  }
  EXPECT_EQ(pool.sweep(), 4096);
  EXPECT_EQ(pool.spare_bytes(), 0);
}

TEST(BufferPool, GrowsPastItsBaseOnlyWhileABurstKeepsComingBack) {
  BufferPool pool;
  const auto spare_after_burst = [&] {
    std::deque<ByteBuffer> buffers;
    for (int i = 0; i < 8; ++i) buffers.emplace_back(pool).reserve(BufferPool::kBaseBytes / 4);
    buffers.clear();
    return pool.spare_bytes();
  };
  EXPECT_EQ(spare_after_burst(), BufferPool::kBaseBytes);
  EXPECT_EQ(spare_after_burst(), 2 * BufferPool::kBaseBytes);
  EXPECT_EQ(pool.sweep(), BufferPool::kBaseBytes);
  EXPECT_EQ(pool.sweep(), 2 * BufferPool::kBaseBytes);
  EXPECT_EQ(spare_after_burst(), BufferPool::kBaseBytes);
}

}  // namespace
}  // namespace frontend

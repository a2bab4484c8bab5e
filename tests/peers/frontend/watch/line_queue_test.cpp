#include "peers/frontend/watch/line_queue.hpp"

#include <sstream>

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace frontend::watch {
namespace {

// Each line is its own number, so the reader can check every notice.
TEST(LineQueue, EveryLineArrivesInOrderOrIsCountedWhereItIsMissing) {
  for (uint64_t seed = 0; seed < 8; ++seed) {
    Draws draws(seed);
    LineQueue queue;
    uint64_t made = 0;
    uint64_t dropped = 0;
    uint64_t expected = 0;
    const auto read = [&] {
      std::istringstream lines(queue.pop());
      EXPECT_LE(lines.view().size(), LineQueue::kChunkBytes);
      for (std::string line; std::getline(lines, line);) {
        if (line.starts_with("skipped=")) {
          expected += std::stoull(line.substr(8));
        } else {
          ASSERT_EQ(std::stoull(line), expected++);
        }
      }
      EXPECT_TRUE(lines.view().empty() || lines.view().ends_with('\n'));
    };
    for (int step = 0; step < 5000; ++step) {
      const std::string line = std::to_string(made++) + std::string(draws.below(2000), ' ') + '\n';
      if (!queue.push(line)) ++dropped;
      if (draws.one_in(100)) read();
      if (draws.one_in(500)) {
        queue.skip(7);
        made += 7;
      }
      if (step == 2500) queue.skip_all();
    }
    size_t pops = 0;
    for (; !queue.empty(); ++pops) read();
    EXPECT_EQ(expected, made);
    EXPECT_GT(dropped, 0U);
    EXPECT_LE(pops, LineQueue::kMaxChunks + 1);
  }
}

}  // namespace
}  // namespace frontend::watch

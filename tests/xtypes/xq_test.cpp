#include "xtypes/xq.hpp"

#include <deque>
#include <vector>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

namespace xtypes {
namespace {

RC_GTEST_PROP(Xq, BehavesLikeADequeWhereverItsMemoryMoves, (const std::vector<uint32_t>& steps)) {
  const auto capacity = *rc::gen::inRange<size_t>(1, 20);
  std::vector<std::byte> memory(Xq<uint32_t>::bytes_for(capacity));
  std::deque<uint32_t> model;
  for (const uint32_t step : steps) {
    memory = std::vector<std::byte>(memory);
    Xq<uint32_t> queue(memory.data(), capacity);
    RC_ASSERT(queue.size() == model.size());
    RC_ASSERT(queue.empty() == model.empty());
    RC_ASSERT(queue.full() == (model.size() == capacity));
    if (queue.empty() || (!queue.full() && step % 5 < 3)) {
      queue.push_back(step);
      model.push_back(step);
    } else if (step % 2 == 0) {
      const uint32_t front = queue.pop_front();
      RC_ASSERT(front == model.front());
      model.pop_front();
    } else {
      const uint32_t back = queue.pop_back();
      RC_ASSERT(back == model.back());
      model.pop_back();
    }
  }
}

}  // namespace
}  // namespace xtypes

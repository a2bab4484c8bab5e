#include "xseg/transport/buffer_map.hpp"

#include <string>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

namespace xseg {
namespace {

RC_GTEST_PROP(BufferMap, GivesTheLowestFreeRun, (uint64_t seed)) {
  Draws draws(seed);
  std::string model(draws.between(1, 500), '.');
  BufferMap map(model.size());
  std::vector<std::pair<size_t, size_t>> taken;
  for (int step = 0; step < 300; ++step) {
    if (!taken.empty() && draws.one_in(2)) {
      std::swap(taken[draws.below(taken.size())], taken.back());
      const auto [first, count] = taken.back();
      taken.pop_back();
      map.give_back(first, count);
      model.replace(first, count, count, '.');
      continue;
    }
    const size_t count = 1 + draws.any_scale(model.size());
    const size_t first = map.take(count).value_or(std::string::npos);
    RC_ASSERT(first == model.find(std::string(count, '.')));
    if (first == std::string::npos) continue;
    taken.emplace_back(first, count);
    model.replace(first, count, count, '#');
  }
}

}  // namespace
}  // namespace xseg

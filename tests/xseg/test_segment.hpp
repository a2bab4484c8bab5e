#pragma once

#include <unistd.h>

#include <string>

#include <gmock/gmock.h>

#include "xseg/binding.hpp"

namespace xseg {

inline std::string unique_segment_name() {
  static int count = 0;
  return "unit-" + std::to_string(::getpid()) + "-" + std::to_string(++count);
}

// A segment that is removed at the end of the test.
inline Segment make_test_segment() {
  return Segment::create(Directory::claim(unique_segment_name()), {});
}

template <typename Action>
void expect_error(Action action, const std::string& words) {
  EXPECT_THAT(action, testing::ThrowsMessage<Error>(testing::HasSubstr(words)));
}

inline PortDescription originator() { return {.kind = "source", .largest_value = 100'000}; }
inline PortDescription by_key() {
  return {.kind = "store", .lane_choice = LaneChoice::kByKey, .traits = kHoldsState | kEndsRoute};
}

}  // namespace xseg

#include "peers/frontend/adjustments.hpp"

#include <gtest/gtest.h>

namespace frontend {
namespace {

TEST(Adjustments, TheLatestChangeOfEachNameHolds) {
  std::map<std::string, uint64_t> in_force;
  Adjustments adjustments(
      [&](std::string_view name, uint64_t value) { in_force[std::string(name)] = value; });
  adjustments.set("newer here", 1);
  adjustments.set("newer there", 1);
  const Adjustments::Changes theirs{
      {"newer here", {2, 0}}, {"newer there", {2, INT64_MAX}}, {"only there", {2, 0}}};
  adjustments.merge(theirs);
  EXPECT_EQ(in_force,
            (decltype(in_force){{"newer here", 1}, {"newer there", 2}, {"only there", 2}}));

  const uint64_t edition = adjustments.edition();
  adjustments.merge(theirs);
  EXPECT_EQ(adjustments.edition(), edition);
}

}  // namespace
}  // namespace frontend

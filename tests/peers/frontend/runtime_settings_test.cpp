#include "peers/frontend/runtime_settings.hpp"

#include <gtest/gtest.h>

namespace frontend {
namespace {

TEST(RuntimeSettings, TheLatestChangeOfEachNameHolds) {
  std::map<std::string, uint64_t> in_force;
  RuntimeSettings runtime_settings(
      [&](std::string_view name, uint64_t value) { in_force[std::string(name)] = value; });
  runtime_settings.set("newer here", 1);
  runtime_settings.set("newer there", 1);
  const RuntimeSettings::Changes theirs{
      {"newer here", {2, 0}}, {"newer there", {2, INT64_MAX}}, {"only there", {2, 0}}};
  runtime_settings.merge(theirs);
  EXPECT_EQ(in_force,
            (decltype(in_force){{"newer here", 1}, {"newer there", 2}, {"only there", 2}}));

  const RuntimeSettings::Changes merged = runtime_settings.changes();
  in_force.clear();
  runtime_settings.merge(theirs);
  EXPECT_TRUE(in_force.empty() && runtime_settings.changes() == merged);
}

}  // namespace
}  // namespace frontend

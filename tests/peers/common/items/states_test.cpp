#include "peers/common/items/states.hpp"

#include <gtest/gtest.h>

namespace items {
namespace {

TEST(StatePage, HoldsWhatFitsAndIsReadBackBeforeOtherBytes) {
  std::string room(StatePage::bytes_for(250, 0), '?');
  StatePage page(room);
  const std::span<char> value = *page.add({"one", false, 5, 7, 1000, 900, 42, 3, 2});
  std::ranges::copy(std::string_view("hello"), value.begin());
  ASSERT_TRUE(page.add({.key = "two", .is_absent = true}));
  EXPECT_FALSE(page.add({.key = "three", .value_size = 200}));
  const std::string bytes(page.finish({950, 43}));

  const std::optional<StatePage::Heading> heading = StatePage::check(bytes + "label");
  ASSERT_TRUE(heading);
  EXPECT_EQ(std::pair(heading->now, heading->highest_cas), std::pair(950U, uint64_t{43}));
  std::string seen;
  StatePage::read(bytes + "label", [&](const State& state, std::string_view its_value) {
    seen += std::string(state.key) + "=" + (state.is_absent ? "absent" : std::string(its_value));
    for (const uint64_t number : std::array<uint64_t, 6>{
             state.flags, state.expiry, state.last_access, state.cas, state.marks, state.reads}) {
      seen += " " + std::to_string(number);
    }
    seen += ";";
  });
  EXPECT_EQ(seen, "one=hello 7 1000 900 42 3 2;two=absent 0 0 0 0 0 0;");

  for (size_t size = 0; size < bytes.size(); ++size)
    EXPECT_FALSE(StatePage::check(bytes.substr(0, size))) << size;
  EXPECT_FALSE(StatePage::check("\x02" + bytes.substr(1)));
}

}  // namespace
}  // namespace items

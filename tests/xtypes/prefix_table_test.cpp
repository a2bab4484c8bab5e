#include "xtypes/prefix_table.hpp"

#include <map>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/pages.hpp"

namespace xtypes {
namespace {

class PrefixTableTest : public testing::Test {
 protected:
  static constexpr size_t kPart = PrefixTable::kPartBytes;
  static constexpr uint64_t kSeed = 11;

  PrefixTableTest() { open(); }

  void open() { table.open(memory.data(), {kPart, 3 * kPart, 0}, kSeed); }
  void add(std::string_view prefix, uint64_t number) {
    table.add(table.id_of(prefix), [number] { return PrefixTable::Flush{number, 2 * number}; });
  }

  Draws draws{1};
  Pages memory{4 * kPart};
  PrefixTable table;
};

TEST_F(PrefixTableTest, FindsTheLastFlushOfAnyPrefixOfAKey) {
  // A zero byte at the end must count as a byte, and the ends of words need care.
  const auto any_text = [&] {
    std::string text(draws.one_in(2) ? 0 : draws.any_scale(230), 'a');
    for (size_t more = draws.between(1, 10); more != 0; --more) text += "a\0\xff"[draws.below(3)];
    return text;
  };
  std::map<std::string, uint64_t> model;
  size_t matches = 0;
  for (uint64_t number = 1; number <= 3000; ++number) {
    if (const std::string prefix = any_text(); prefix.size() > 3)
      add(prefix, model[prefix] = number);
    if (draws.one_in(100)) {
      const uint64_t swept = number - draws.below(std::min<uint64_t>(number, 200));
      table.retire(swept);
      std::erase_if(model, [swept](const auto& each) { return each.second <= swept; });
    }
    if (draws.one_in(200)) open();
    ASSERT_EQ(table.size(), model.size());

    const std::string key = any_text();
    uint64_t last = 0;
    for (const auto& [prefix, flush] : model)
      last = std::max(last, key.starts_with(prefix) ? flush : 0);
    matches += last != 0 ? 1 : 0;
    ASSERT_EQ(table.find(key).number, last);
    ASSERT_EQ(PrefixTable::try_to_find(memory, kPart, kSeed, key).value().position, 2 * last);
  }
  EXPECT_GT(matches, 300U);
}

TEST_F(PrefixTableTest, WhenFullHasRoomOnlyForThePrefixesThatItHas) {
  const auto prefix_of = [](size_t number) { return "tenant" + std::to_string(number) + ":"; };
  for (size_t number = 1; number <= PrefixTable::kCapacity; ++number)
    add(prefix_of(number), number);
  EXPECT_FALSE(table.has_room_for(table.id_of("other")));
  ASSERT_TRUE(table.has_room_for(table.id_of(prefix_of(1))));
  add(prefix_of(1), 5000);
  table.retire(2);
  EXPECT_EQ(table.size(), PrefixTable::kCapacity - 1);
  add("other", 5001);
  for (size_t number = 3; number <= PrefixTable::kCapacity; ++number)
    ASSERT_EQ(table.find(prefix_of(number) + "key").number, number);
  EXPECT_EQ(table.find(prefix_of(1)).number, 5000U);
  EXPECT_EQ(table.find(prefix_of(2)).number, 0U);
}

TEST_F(PrefixTableTest, AnotherProcessStaysWithinMemoryThatHoldsAnything) {
  for (int round = 0; round < 20; ++round) {
    draws.bytes(memory.size()).copy(reinterpret_cast<char*>(memory.data()), memory.size());
    for (size_t part = 0; part < 6; ++part) {
      const auto flush = PrefixTable::try_to_find(memory, part * kPart, kSeed, draws.bytes(250));
      ASSERT_EQ(flush.value_or(PrefixTable::Flush{}).number, 0U);
    }
  }
}

}  // namespace
}  // namespace xtypes

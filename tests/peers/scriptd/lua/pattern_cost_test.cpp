#include "peers/scriptd/lua/pattern_cost.hpp"

#include <gtest/gtest.h>

#include "peers/scriptd/lua/interpreter.hpp"
#include "tests/draws.hpp"

namespace scriptd {
namespace {

template <size_t kCount>
std::string some_of(Draws& draws, const std::array<const char*, kCount>& pieces, size_t most) {
  std::string text;
  for (size_t count = draws.below(most); count != 0; --count) text += pieces[draws.below(kCount)];
  return text;
}

TEST(PatternCost, FindsWhatLuaFinds) {
  constexpr std::array kOfTexts{"a", "a", "b", "(", ")", "1", " ", "]", "-"};
  constexpr std::array kOfPatterns{
      "a",  "b", ".", "%a", "%D", "*", "+",  "-",    "?",      "(",    ")",     "()",    "(a*)",
      "%1", "^", "$", "[",  "]",  "%", "%(", "%b()", "%f[%w]", "[^a]", "[a-b]", "[]%d]", "%baa"};
  const Interpreter lua;
  lua_State* const state = lua.state();
  luaL_openlibs(state);
  // `match` raises an error at a lone ")", which `find` takes for plain text.
  constexpr const char* kSearch = R"lua(local text, pattern = ...
      local _, matches = text:gsub(pattern, "")
      text:match(pattern)
      return select(2, text:find(pattern)) or -1, matches)lua";
  ASSERT_EQ(luaL_loadstring(state, kSearch), LUA_OK);
  Draws draws(1);
  int compared = 0;
  for (int round = 0; round < 10'000; ++round, lua_settop(state, 1)) {
    const std::string text = some_of(draws, kOfTexts, 10);
    const std::string pattern = some_of(draws, kOfPatterns, 6);
    PatternCost first(text, pattern, 100'000);
    const bool is_found = first.find_all(0, true, 1) == 1;
    const size_t matches = PatternCost(text, pattern, 100'000).find_all(0, true, SIZE_MAX);
    lua_pushvalue(state, 1);
    push_text(state, text);
    push_text(state, pattern);
    if (lua_pcall(state, 2, 2, 0) != LUA_OK) continue;
    ++compared;
    ASSERT_EQ(is_found ? static_cast<lua_Integer>(first.last_end()) : -1, lua_tointeger(state, -2))
        << pattern << " in " << text;
    ASSERT_EQ(matches, lua_tointeger(state, -1)) << pattern << " in " << text;
  }
  EXPECT_GT(compared, 5000);
}

TEST(PatternCost, GivesUpOnASearchThatWouldNeverEnd) {
  const std::string text(1000, 'a');
  PatternCost search(text, ".-.-.-.-.-.-b", 10'000);
  EXPECT_EQ(search.find_all(0, true, 1), 0);
  EXPECT_NEAR(static_cast<double>(search.steps()), 10'000, 100);
}

}  // namespace
}  // namespace scriptd

#include "peers/scriptd/lua/sandbox.hpp"

#include <fmt/core.h>

#include "peers/scriptd/lua/execution.hpp"
#include "peers/scriptd/lua/pattern_cost.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace scriptd {
namespace {

// These load code, or allow finalizers and error handlers, whose instructions may not be counted.
constexpr std::array kRemovedGlobals{"collectgarbage", "dofile",       "getmetatable", "load",
                                     "loadfile",       "setmetatable", "warn",         "xpcall"};

constexpr uint64_t kStepsInAnInstruction = 4;
constexpr uint64_t kInstructionsToPrint = 10'000;
constexpr size_t kLongestPrint = 1024;

// Estimates the cost in instructions of a library function, from its arguments. It may replace
// them.
using Cost = uint64_t (*)(lua_State*);

// Charges the cost, and then calls the library function in the first upvalue.
template <Cost kCost>
int charged(lua_State* state) {
  Execution::of(state).spend(kCost(state));
  return lua_tocfunction(state, lua_upvalueindex(1))(state);
}

uint64_t count_argument(lua_State* state, int index) {
  return static_cast<uint64_t>(std::max<lua_Integer>(luaL_checkinteger(state, index), 0));
}

PatternCost search_of(lua_State* state) {
  const std::string_view text = text_argument(state, 1);
  return {text, text_argument(state, 2),
          (Execution::of(state).instructions_left() + 1) * kStepsInAnInstruction};
}

size_t start_of_search(lua_State* state) {
  const lua_Integer position = luaL_optinteger(state, 3, 1);
  const auto size = static_cast<lua_Integer>(text_at(state, 1).size());
  if (position >= 0) return static_cast<size_t>(std::max<lua_Integer>(position, 1) - 1);
  return static_cast<size_t>(std::max(position, -size) + size);
}

// For `match`, or with `kFindsAll` for `gmatch`.
template <bool kFindsAll>
uint64_t cost_of_match(lua_State* state) {
  PatternCost search = search_of(state);
  search.find_all(start_of_search(state), !kFindsAll, kFindsAll ? SIZE_MAX : 1);
  return search.steps() / kStepsInAnInstruction;
}

uint64_t cost_of_find(lua_State* state) {
  const size_t size = text_argument(state, 1).size();
  const std::string_view pattern = text_argument(state, 2);
  const bool is_plain =
      lua_toboolean(state, 4) != 0 || pattern.find_first_of("^$*+?.([%-") == std::string_view::npos;
  if (!is_plain) return cost_of_match<false>(state);
  // A plain search for a short string is quick enough to be left to the limit on CPU time.
  return (size - std::min(size, start_of_search(state))) * (pattern.size() / 256);
}

uint64_t cost_of_gsub(lua_State* state) {
  PatternCost search = search_of(state);
  const size_t matches =
      search.find_all(0, true, lua_isnoneornil(state, 4) ? SIZE_MAX : count_argument(state, 4));
  const size_t replacement = lua_type(state, 3) == LUA_TSTRING ? lua_rawlen(state, 3) : 0;
  return (search.steps() + matches * replacement) / kStepsInAnInstruction;
}

uint64_t cost_of_rep(lua_State* state) { return count_argument(state, 2) / kStepsInAnInstruction; }

uint64_t distance(lua_Integer first, lua_Integer last) {
  return last > first ? static_cast<uint64_t>(last) - static_cast<uint64_t>(first) : 0;
}

uint64_t cost_of_move(lua_State* state) {
  return distance(luaL_checkinteger(state, 2), luaL_checkinteger(state, 3));
}

// `table.insert` and `table.remove` move all the elements after the given position.
template <int kArgumentsWithPosition>
uint64_t cost_of_shift(lua_State* state) {
  if (lua_gettop(state) != kArgumentsWithPosition || lua_isnil(state, 2)) return 0;
  return distance(luaL_checkinteger(state, 2), luaL_len(state, 1));
}

int compare_and_count(lua_State* state) {
  Execution::of(state).spend(1);
  if (lua_isnil(state, lua_upvalueindex(1))) {
    lua_pushboolean(state, lua_compare(state, 1, 2, LUA_OPLT));
  } else {
    lua_pushvalue(state, lua_upvalueindex(1));
    lua_insert(state, 1);
    lua_call(state, 2, 1);
  }
  return 1;
}

// A sort is charged as it goes, by wrapping its comparison.
uint64_t cost_of_sort(lua_State* state) {
  lua_settop(state, 2);
  lua_pushcclosure(state, compare_and_count, 1);
  return 0;
}

int print_to_log(lua_State* state) {
  Execution::of(state).spend(kInstructionsToPrint);
  std::string line;
  for (int index = 1; index <= lua_gettop(state) && line.size() < kLongestPrint; ++index) {
    luaL_tolstring(state, index, nullptr);
    line.append(index == 1 ? "" : " ").append(text_at(state, -1).substr(0, kLongestPrint));
    lua_pop(state, 1);
  }
  luaL_where(state, 1);
  xseg::log(xseg::Level::kInfo, std::string(text_at(state, -1)) + xseg::quoted(line));
  return 0;
}

int refuse_global(lua_State* state) {
  luaL_tolstring(state, 2, nullptr);
  raise_error(state, fmt::format("{} would be a global. Declare it with `local`",
                                 xseg::quoted(text_at(state, -1))));
}

// Replaces a function of the table at the top of the stack with a wrapper around it.
void wrap(lua_State* state, const char* name, lua_CFunction wrapper) {
  lua_getfield(state, -1, name);
  lua_pushcclosure(state, wrapper, 1);
  lua_setfield(state, -2, name);
}

void remove_field(lua_State* state, const char* name) {
  lua_pushnil(state);
  lua_setfield(state, -2, name);
}

}  // namespace

void open_sandbox(lua_State* state) {
  luaL_requiref(state, LUA_GNAME, luaopen_base, 1);
  for (const char* const name : kRemovedGlobals) remove_field(state, name);
  lua_register(state, "print", print_to_log);

  luaL_requiref(state, LUA_STRLIBNAME, luaopen_string, 1);
  remove_field(state, "dump");
  wrap(state, "find", charged<cost_of_find>);
  wrap(state, "match", charged<cost_of_match<false>>);
  wrap(state, "gmatch", charged<cost_of_match<true>>);
  wrap(state, "gsub", charged<cost_of_gsub>);
  wrap(state, "rep", charged<cost_of_rep>);

  luaL_requiref(state, LUA_TABLIBNAME, luaopen_table, 1);
  wrap(state, "insert", charged<cost_of_shift<3>>);
  wrap(state, "remove", charged<cost_of_shift<2>>);
  wrap(state, "move", charged<cost_of_move>);
  wrap(state, "sort", charged<cost_of_sort>);

  luaL_requiref(state, LUA_MATHLIBNAME, luaopen_math, 1);
  luaL_requiref(state, LUA_UTF8LIBNAME, luaopen_utf8, 1);
  lua_settop(state, 0);
}

void close_globals(lua_State* state) {
  lua_pushglobaltable(state);
  lua_newtable(state);
  lua_pushcfunction(state, refuse_global);
  lua_setfield(state, -2, "__newindex");
  lua_setmetatable(state, -2);
  lua_pop(state, 1);
}

}  // namespace scriptd

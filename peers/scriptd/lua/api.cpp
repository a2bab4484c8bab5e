#include "peers/scriptd/lua/api.hpp"

#include <cmath>
#include <ctime>

#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/lua/execution.hpp"
#include "peers/scriptd/lua/values.hpp"
#include "xseg/limits.hpp"

namespace scriptd {
namespace {

using Kind = Query::Kind;

// Returns the current execution. Raises a Lua error if a file is being loaded.
Execution& current_call(lua_State* state) {
  Execution& exec = Execution::of(state);
  if (exec.scope().now_ns == 0) raise_error(state, "only a method or a hook can use `cache`");
  return exec;
}

// Returns the current execution. Raises a Lua error unless it may use other items.
Execution& call_with_others(lua_State* state) {
  Execution& exec = current_call(state);
  if (!exec.scope().may_use_others)
    raise_error(state, "to reach other items, wrap the method in uses_others()");
  return exec;
}

// Returns the current execution. Raises a Lua error unless it may write.
Execution& call_that_writes(lua_State* state) {
  Execution& exec = current_call(state);
  if (!exec.scope().may_write) raise_error(state, "a method that reads cannot change anything");
  return exec;
}

// Stops the execution if a list of its queries or writes is full. The event loop goes through those
// lists, so they must not be huge.
void check_access_limit(Execution& exec, size_t accesses) {
  if (accesses == kMaxAccesses) exec.stop(Execution::State::kFailed, errors::too_many_accesses());
}

std::string key_argument(lua_State* state) {
  const std::string_view key = text_argument(state, 1);
  luaL_argcheck(state, !key.empty() && key.size() <= xseg::limits::kKeyBytes, 1,
                "a key has 1 to 250 bytes");
  return std::string(key);
}

int push_flags_and_expiry(lua_State* state, uint32_t flags, xseg::Seconds expiry) {
  lua_pushinteger(state, flags);
  if (expiry == xseg::kNever) {
    lua_pushnil(state);
  } else {
    lua_pushinteger(state, expiry);
  }
  return 2;
}

// Continues `ask` once its query has been answered.
int push_one_answer(lua_State* state, int /*status*/, lua_KContext /*context*/) {
  const Query& query = Execution::of(state).queries().front();
  if (!query.is_found) lua_pushnil(state);
  if (!query.is_found && query.kind != Kind::kCall) return 1;
  push_text(state, query.answer);
  if (query.kind == Kind::kGet) return 1 + push_flags_and_expiry(state, query.flags, query.expiry);
  return query.is_found ? 1 : 2;
}

// Continues `call_all`. It returns a table of answers and a table of errors.
int push_all_answers(lua_State* state, int /*status*/, lua_KContext /*context*/) {
  lua_newtable(state);
  lua_newtable(state);
  lua_Integer number = 0;
  for (const Query& query : Execution::of(state).queries()) {
    push_text(state, query.answer);
    lua_rawseti(state, query.is_found ? -3 : -2, ++number);
  }
  return 2;
}

template <Kind kKind>
int ask(lua_State* state) {
  Execution& exec = call_with_others(state);
  std::string subject;
  if (kKind == Kind::kCall) subject = text_argument(state, 1);
  if (kKind == Kind::kGet || kKind == Kind::kOwner) subject = key_argument(state);
  exec.hold(subject.size());
  exec.queries().assign(1, {kKind, std::move(subject)});
  return lua_yieldk(state, 0, 0, push_one_answer);
}

int call_all(lua_State* state) {
  Execution& exec = call_with_others(state);
  luaL_checktype(state, 1, LUA_TTABLE);
  exec.queries().clear();
  for (lua_Integer number = 1; lua_rawgeti(state, 1, number) != LUA_TNIL; ++number) {
    luaL_argcheck(state, lua_type(state, -1) == LUA_TSTRING, 1, "a call is text");
    check_access_limit(exec, exec.queries().size());
    exec.hold(sizeof(Query) + lua_rawlen(state, -1));
    exec.queries().push_back({Kind::kCall, std::string(text_at(state, -1))});
    lua_pop(state, 1);
  }
  return lua_yieldk(state, 0, 0, push_all_answers);
}

template <xseg::Op kOp>
int queue_write(lua_State* state) {
  call_that_writes(state);
  Execution& exec = call_with_others(state);
  Write write{kOp, key_argument(state)};
  if (kOp == xseg::Op::kSet) {
    append_as_text(state, 2, write.value);
    check_size(state, "the item", write.value.size());
    write.expiry = expiry_after(luaL_optnumber(state, 3, 0), exec.scope().now());
    const lua_Integer flags = luaL_optinteger(state, 4, 0);
    luaL_argcheck(state, std::in_range<uint32_t>(flags), 4, "flags have 32 bits");
    write.flags = static_cast<uint32_t>(flags);
  }
  check_access_limit(exec, exec.writes().size());
  exec.hold(sizeof write + write.key.size() + write.value.size());
  exec.writes().push_back(std::move(write));
  return 0;
}

int cache_own(lua_State* state) {
  const LuaObject& object = current_call(state).object();
  return push_flags_and_expiry(state, object.flags, object.expiry);
}

int cache_expire(lua_State* state) {
  const Execution& exec = call_that_writes(state);
  exec.object().expiry = expiry_after(luaL_checknumber(state, 1), exec.scope().now());
  return 0;
}

int cache_now(lua_State* state) {
  const int64_t now_us = current_call(state).scope().now_ns / 1000;  // A double has no more digits.
  lua_pushnumber(state, static_cast<lua_Number>(now_us) / 1e6);
  return 1;
}

int cache_date(lua_State* state) {
  const lua_Number seconds = luaL_checknumber(state, 1);
  luaL_argcheck(state, std::abs(seconds) < 1e12, 1, "it is out of range");
  const auto time = static_cast<time_t>(std::floor(seconds));
  std::tm date{};
  ::gmtime_r(&time, &date);
  lua_newtable(state);
  set_integer(state, "year", date.tm_year + 1900);
  set_integer(state, "month", date.tm_mon + 1);
  set_integer(state, "day", date.tm_mday);
  set_integer(state, "hour", date.tm_hour);
  set_integer(state, "min", date.tm_min);
  set_integer(state, "sec", date.tm_sec);
  set_integer(state, "wday", date.tm_wday + 1);
  return 1;
}

int refuse(lua_State* state) {
  const std::string_view answer = text_argument(state, 1);
  check_size(state, "the answer", answer.size());
  Execution::of(state).stop(Execution::State::kRefused, std::string(answer));
}

}  // namespace

void open_api(lua_State* state) {
  constexpr auto kFunctions = std::to_array<luaL_Reg>({{"get", ask<Kind::kGet>},
                                                       {"set", queue_write<xseg::Op::kSet>},
                                                       {"delete", queue_write<xseg::Op::kDelete>},
                                                       {"call", ask<Kind::kCall>},
                                                       {"call_all", call_all},
                                                       {"nodes", ask<Kind::kNodes>},
                                                       {"owner", ask<Kind::kOwner>},
                                                       {"own", cache_own},
                                                       {"expire", cache_expire},
                                                       {"now", cache_now},
                                                       {"date", cache_date},
                                                       {}});
  lua_newtable(state);
  luaL_setfuncs(state, kFunctions.data(), 0);
  lua_setglobal(state, "cache");
  lua_register(state, "refuse", refuse);
}

xseg::Seconds expiry_after(lua_Number ttl, xseg::Seconds now) {
  if (ttl == 0) return xseg::kNever;
  const auto time = std::min<lua_Number>(now + std::ceil(ttl), UINT32_MAX);
  return ttl > 0 ? static_cast<xseg::Seconds>(time) : xseg::kLongAgo;
}

}  // namespace scriptd

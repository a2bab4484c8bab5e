#include "peers/scriptd/lua/api.hpp"

#include <cmath>
#include <ctime>

#include <fmt/core.h>

#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/lua/run.hpp"
#include "peers/scriptd/lua/values.hpp"
#include "xseg/limits.hpp"

namespace scriptd {
namespace {

using Kind = Question::Kind;

Run& serving_run(lua_State* state) {
  Run& run = Run::of(state);
  if (run.scene().now_ns == 0) raise_error(state, "only a method or a hook can use `cache`");
  return run;
}

Run& run_with_others(lua_State* state) {
  Run& run = serving_run(state);
  if (!run.scene().may_use_others)
    raise_error(state, "to reach other items, wrap the method in uses_others()");
  return run;
}

Object& own_object(lua_State* state) {
  Object* const object = serving_run(state).scene().object;
  if (object == nullptr) raise_error(state, "there is no object here");
  return *object;
}

void check_may_write(lua_State* state) {
  if (!serving_run(state).scene().may_write)
    raise_error(state, "a method that reads cannot change anything");
}

// The event loop goes through a run's questions and writes, so it must not get a huge list.
void check_room_for_errand(Run& run, size_t errands) {
  if (errands == kMostErrands) run.stop(Run::State::kFailed, errors::too_many_errands());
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

int push_one_answer(lua_State* state, int /*status*/, lua_KContext /*context*/) {
  const Question& question = Run::of(state).questions().front();
  if (!question.is_found) lua_pushnil(state);
  if (!question.is_found && question.kind != Kind::kCall) return 1;
  push_text(state, question.answer);
  if (question.kind == Kind::kGet)
    return 1 + push_flags_and_expiry(state, question.flags, question.expiry);
  return question.is_found ? 1 : 2;
}

int push_all_answers(lua_State* state, int /*status*/, lua_KContext /*context*/) {
  lua_newtable(state);
  lua_newtable(state);
  lua_Integer number = 0;
  for (const Question& question : Run::of(state).questions()) {
    push_text(state, question.answer);
    lua_rawseti(state, question.is_found ? -3 : -2, ++number);
  }
  return 2;
}

template <Kind kKind>
int ask(lua_State* state) {
  Run& run = run_with_others(state);
  std::string subject;
  if (kKind == Kind::kCall) subject = text_argument(state, 1);
  if (kKind == Kind::kGet || kKind == Kind::kOwner) subject = key_argument(state);
  run.hold(subject.size());
  run.questions().assign(1, {kKind, std::move(subject)});
  return lua_yieldk(state, 0, 0, push_one_answer);
}

int call_all(lua_State* state) {
  Run& run = run_with_others(state);
  luaL_checktype(state, 1, LUA_TTABLE);
  run.questions().clear();
  for (lua_Integer number = 1; lua_rawgeti(state, 1, number) != LUA_TNIL; ++number) {
    luaL_argcheck(state, lua_type(state, -1) == LUA_TSTRING, 1, "a call is text");
    check_room_for_errand(run, run.questions().size());
    run.hold(sizeof(Question) + lua_rawlen(state, -1));
    run.questions().push_back({Kind::kCall, std::string(text_at(state, -1))});
    lua_pop(state, 1);
  }
  return lua_yieldk(state, 0, 0, push_all_answers);
}

template <xseg::Op kOp>
int write_later(lua_State* state) {
  check_may_write(state);
  Run& run = run_with_others(state);
  Write write{kOp, key_argument(state)};
  if (kOp == xseg::Op::kSet) {
    append_as_text(state, 2, write.value);
    check_size(state, "the item", write.value.size());
    write.expiry = expiry_after(luaL_optnumber(state, 3, 0), run.scene().now());
    const lua_Integer flags = luaL_optinteger(state, 4, 0);
    luaL_argcheck(state, std::in_range<uint32_t>(flags), 4, "flags have 32 bits");
    write.flags = static_cast<uint32_t>(flags);
  }
  check_room_for_errand(run, run.writes().size());
  run.hold(sizeof write + write.key.size() + write.value.size());
  run.writes().push_back(std::move(write));
  return 0;
}

int tell_own(lua_State* state) {
  const Object& object = own_object(state);
  return push_flags_and_expiry(state, object.flags, object.expiry);
}

int expire_own(lua_State* state) {
  check_may_write(state);
  own_object(state).expiry = expiry_after(luaL_checknumber(state, 1), Run::of(state).scene().now());
  return 0;
}

int tell_time(lua_State* state) {
  const int64_t now_us = serving_run(state).scene().now_ns / 1000;  // A double holds no more.
  lua_pushnumber(state, static_cast<lua_Number>(now_us) / 1e6);
  return 1;
}

int tell_date(lua_State* state) {
  const lua_Number seconds = luaL_checknumber(state, 1);
  luaL_argcheck(state, std::abs(seconds) < 1e12, 1, "it is out of range");
  const auto time = static_cast<time_t>(std::floor(seconds));
  std::tm date{};
  ::gmtime_r(&time, &date);
  lua_newtable(state);
  for (const auto& [name, value] : {std::pair{"year", date.tm_year + 1900},
                                    {"month", date.tm_mon + 1},
                                    {"day", date.tm_mday},
                                    {"hour", date.tm_hour},
                                    {"min", date.tm_min},
                                    {"sec", date.tm_sec},
                                    {"wday", date.tm_wday + 1}}) {
    lua_pushinteger(state, value);
    lua_setfield(state, -2, name);
  }
  return 1;
}

int refuse(lua_State* state) {
  const std::string_view answer = text_argument(state, 1);
  check_size(state, "the answer", answer.size());
  Run::of(state).stop(Run::State::kRefused, std::string(answer));
}

}  // namespace

void open_api(lua_State* state) {
  constexpr auto kFunctions = std::to_array<luaL_Reg>({{"get", ask<Kind::kGet>},
                                                       {"set", write_later<xseg::Op::kSet>},
                                                       {"delete", write_later<xseg::Op::kDelete>},
                                                       {"call", ask<Kind::kCall>},
                                                       {"call_all", call_all},
                                                       {"nodes", ask<Kind::kNodes>},
                                                       {"owner", ask<Kind::kOwner>},
                                                       {"own", tell_own},
                                                       {"expire", expire_own},
                                                       {"now", tell_time},
                                                       {"date", tell_date},
                                                       {}});
  lua_newtable(state);
  luaL_setfuncs(state, kFunctions.data(), 0);
  lua_setglobal(state, "cache");
  lua_register(state, "refuse", refuse);
}

xseg::Seconds expiry_after(lua_Number ttl, xseg::Seconds now) {
  if (ttl == 0) return xseg::kNever;
  if (ttl > 0)
    return static_cast<xseg::Seconds>(std::min<lua_Number>(now + std::ceil(ttl), UINT32_MAX));
  return xseg::kLongAgo;
}

}  // namespace scriptd

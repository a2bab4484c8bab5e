#include "peers/scriptd/lua/script.hpp"

#include <fmt/core.h>

#include "peers/scriptd/lua/api.hpp"
#include "peers/scriptd/lua/hooked_command.hpp"
#include "peers/scriptd/lua/sandbox.hpp"
#include "peers/scriptd/lua/self.hpp"
#include "peers/scriptd/lua/values.hpp"
#include "xseg/limits.hpp"
#include "xseg/os/error.hpp"

namespace scriptd {
namespace {

// In the order of Method::Kind.
constexpr std::array kMarkers{"creates", "creates_or_writes", "writes", "reads", "reads_others"};
constexpr size_t kMaxMethods = 1024;
constexpr const char* kResultOfFile = "result of the file";  // In the registry.

void append_list(lua_State* state, std::string& answer) {
  for (lua_Integer number = 1; lua_rawgeti(state, -1, number) != LUA_TNIL; ++number) {
    append_as_text(state, -1, answer);
    check_size(state, "the answer", answer.append("\r\n").size());
    lua_pop(state, 1);
  }
}

// Converts the method's return value to its answer, and stores the tables in `self`.
int end_method(lua_State* state, int /*status*/, lua_KContext creates) {
  Execution& exec = Execution::of(state);
  if (lua_isnil(state, -1)) {
    exec.answer() = creates != 0 ? "CREATED" : "SUCCESS";
  } else if (lua_istable(state, -1)) {
    append_list(state, exec.answer());
  } else {
    append_as_text(state, -1, exec.answer());
    check_size(state, "the answer", exec.answer().size());
  }
  if (exec.scope().may_write) store_tables(state);
  return 0;
}

// The Lua stack has the method's function and its arguments.
template <bool kCreates>
int run_method(lua_State* state) {
  lua_callk(state, lua_gettop(state) - 1, 1, kCreates ? 1 : 0, end_method);
  return end_method(state, LUA_OK, kCreates ? 1 : 0);
}

int end_hook(lua_State* state, int /*status*/, lua_KContext /*context*/) {
  update_command(state);
  return 0;
}

int run_hook(lua_State* state) {
  push_command(state);
  lua_insert(state, 1);
  lua_pushvalue(state, 1);
  lua_callk(state, 1, 0, 0, end_hook);
  return end_hook(state, LUA_OK, 0);
}

int run_file(lua_State* state) {
  lua_call(state, 0, 1);
  lua_setfield(state, LUA_REGISTRYINDEX, kResultOfFile);
  return 0;
}

void push_argument(lua_State* state, const Argument& argument) {
  if (const auto* const text = std::get_if<std::string_view>(&argument)) {
    push_text(state, *text);
  } else if (const auto* const integer = std::get_if<int64_t>(&argument)) {
    lua_pushinteger(state, *integer);
  } else if (const auto* const real = std::get_if<double>(&argument)) {
    lua_pushnumber(state, *real);
  } else {
    lua_pushnil(state);
  }
}

}  // namespace

Script::Script(const std::string& name, std::string_view text, const Budget& budget)
    : budget_(budget) {
  lua_State* const state = interpreter_.state();
  open_sandbox(state);
  open_api(state);
  const auto declare = [&](const char* global, lua_CFunction function, lua_Integer kind) {
    lua_pushlightuserdata(state, this);
    lua_pushinteger(state, kind);
    lua_pushcclosure(state, function, 2);
    lua_setglobal(state, global);
  };
  for (lua_Integer kind = 0; const char* const marker : kMarkers)
    declare(marker, mark_method, kind++);
  declare("uses_others", mark_as_using_others, 0);
  declare("hook", add_hook, 0);
  push_new_self(state);
  self_ = luaL_ref(state, LUA_REGISTRYINDEX);
  load(name + ".lua", text);
  take_methods(name + ".lua");
  close_globals(state);
  is_loaded_ = true;
}

const Method* Script::method(std::string_view name) const {
  const auto found = methods_.find(name);
  return found == methods_.end() ? nullptr : found->second;
}

void Script::start(Execution& exec, const Method& method, const Arguments& arguments) const {
  lua_State* const stack = exec.stack();
  [[maybe_unused]] const int has_room =
      lua_checkstack(stack, static_cast<int>(arguments.size()) + 3);
  assert(has_room != 0);
  lua_pushcfunction(stack,
                    method.kind == Method::Kind::kCreates ? run_method<true> : run_method<false>);
  lua_rawgeti(stack, LUA_REGISTRYINDEX, method.function);
  if (method.has_object()) lua_rawgeti(stack, LUA_REGISTRYINDEX, self_);
  for (const Argument& argument : arguments) push_argument(stack, argument);
  exec.start();
}

void Script::start(Execution& exec, const Hook& hook) {
  lua_pushcfunction(exec.stack(), run_hook);
  lua_rawgeti(exec.stack(), LUA_REGISTRYINDEX, hook.function);
  exec.start();
}

bool Script::is_over_memory_limit() {
  if (may_be_over_memory_limit()) lua_gc(interpreter_.state(), LUA_GCCOLLECT);
  return interpreter_.used() > 2 * budget_.memory;
}

Script& Script::loading(lua_State* state) {
  Script& script = *static_cast<Script*>(lua_touserdata(state, lua_upvalueindex(1)));
  if (script.is_loaded_) raise_error(state, "methods and hooks are declared as the file is loaded");
  return script;
}

// Implements the markers, such as `writes`. The Lua arguments are an optional signature and a
// function.
int Script::mark_method(lua_State* state) {
  Script& script = loading(state);
  const int function = lua_type(state, 1) == LUA_TSTRING ? 2 : 1;
  luaL_checktype(state, function, LUA_TFUNCTION);
  if (script.marked_.size() == kMaxMethods)
    raise_error(state, fmt::format("a type has at most {} methods", kMaxMethods));
  Signature signature;
  const std::string error = signature.declare(function == 2 ? text_at(state, 1) : "");
  if (!error.empty()) raise_error(state, error);
  lua_settop(state, function);
  const auto kind = static_cast<Method::Kind>(lua_tointeger(state, lua_upvalueindex(2)));
  script.marked_.push_back({kind, std::move(signature), luaL_ref(state, LUA_REGISTRYINDEX),
                            kind == Method::Kind::kReadsOthers});
  lua_pushlightuserdata(state, &script.marked_.back());
  return 1;
}

int Script::mark_as_using_others(lua_State* state) {
  loading(state);
  luaL_argcheck(state, lua_islightuserdata(state, 1), 1, "it takes a method that has its mark");
  static_cast<Method*>(lua_touserdata(state, 1))->uses_others = true;
  lua_settop(state, 1);
  return 1;
}

int Script::add_hook(lua_State* state) {
  Script& script = loading(state);
  std::string prefix(text_argument(state, 1));
  luaL_argcheck(state, prefix.size() <= xseg::limits::kKeyBytes, 1, "no key is so long");
  luaL_checktype(state, 2, LUA_TFUNCTION);
  if (script.hooks_.size() == kMaxHooks)
    raise_error(state, fmt::format("a file has at most {} hooks", kMaxHooks));
  lua_settop(state, 2);
  script.hooks_.push_back({std::move(prefix), luaL_ref(state, LUA_REGISTRYINDEX)});
  return 0;
}

void Script::load(const std::string& file, std::string_view text) {
  const auto fail = [&file](std::string_view message) {
    const std::string line(message.substr(0, message.find_first_of("\r\n")));
    throw xseg::Error(line.starts_with(file) ? line : file + ": " + line);
  };
  lua_State* const state = interpreter_.state();
  if (luaL_loadbufferx(state, text.data(), text.size(), ("@" + file).c_str(), "t") != LUA_OK)
    fail(text_at(state, -1));
  Execution exec(interpreter_, budget_, {});
  lua_pushcfunction(exec.stack(), run_file);
  lua_xmove(state, exec.stack(), 1);
  exec.start();
  if (exec.state() == Execution::State::kDone) return;
  const std::string_view answer = exec.answer();
  fail(exec.state() == Execution::State::kFailed ? answer.substr(answer.find(' ') + 1) : answer);
}

void Script::take_methods(const std::string& file) {
  lua_State* const state = interpreter_.state();
  if (lua_getfield(state, LUA_REGISTRYINDEX, kResultOfFile) == LUA_TTABLE) {
    for (lua_pushnil(state); lua_next(state, -2) != 0; lua_pop(state, 1)) {
      const std::string_view name = lua_type(state, -2) == LUA_TSTRING ? text_at(state, -2) : "";
      if (name.empty() || name.find(':') != std::string_view::npos)
        throw xseg::Error(file + ": a method's name is text with no colon");
      if (!lua_islightuserdata(state, -1)) {
        throw xseg::Error(fmt::format("{}: mark the method {} with creates(), reads() or writes()",
                                      file, xseg::quoted(name)));
      }
      methods_.emplace(name, static_cast<const Method*>(lua_touserdata(state, -1)));
    }
  }
  lua_settop(state, 0);
  if (methods_.empty() && hooks_.empty())
    throw xseg::Error(file + ": it returns no table of methods, and declares no hook");
}

}  // namespace scriptd

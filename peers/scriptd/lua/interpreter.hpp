#pragma once

#include <cstdint>
#include <lua.hpp>
#include <string_view>
#include <vector>

namespace scriptd {

class Execution;

// Owns one Lua state, counts its memory, and keeps a pool of coroutines. One thread at a time may
// use it.
//
// This Lua is built as C++, so its errors and yields run the destructors of the frames that they
// unwind. Outside an Execution there is no memory limit, so no call fails for lack of memory.
class Interpreter {
 public:
  struct Coroutine {
    lua_State* state = nullptr;
    int reference = LUA_NOREF;
  };

  static Interpreter& of(lua_State* state) {
    return **static_cast<Interpreter**>(lua_getextraspace(state));
  }

  Interpreter();
  Interpreter(const Interpreter&) = delete;
  Interpreter& operator=(const Interpreter&) = delete;
  ~Interpreter() { lua_close(state_); }

  lua_State* state() const { return state_; }
  size_t used() const { return used_; }

  // Returns an idle coroutine, or a new one.
  Coroutine acquire();
  // Gives a coroutine back. It is reused only if its function has returned.
  void release(Coroutine coroutine, bool has_returned);

  // Notes which execution is running, if any. Allocations that would pass `ceiling` then fail.
  void set_current(Execution* exec, size_t ceiling) {
    exec_ = exec;
    ceiling_ = ceiling;
  }
  Execution& current() const { return *exec_; }

 private:
  static void* allocate(void* self, void* block, size_t old_size, size_t size);

  size_t used_ = 0;
  size_t ceiling_ = SIZE_MAX;
  Execution* exec_ = nullptr;
  lua_State* state_;
  std::vector<Coroutine> idle_;
};

inline void push_text(lua_State* state, std::string_view text) {
  lua_pushlstring(state, text.data(), text.size());
}

// Sets a field of the table at the top of the stack.
inline void set_integer(lua_State* state, const char* field, lua_Integer number) {
  lua_pushinteger(state, number);
  lua_setfield(state, -2, field);
}

// Returns a string on the stack. The view is valid while the value stays there.
inline std::string_view text_at(lua_State* state, int index) {
  size_t size = 0;
  const char* const text = lua_tolstring(state, index, &size);
  return {text, size};
}
// Like `text_at`, but raises a Lua error unless the value is a string or a number.
inline std::string_view text_argument(lua_State* state, int index) {
  luaL_checkstring(state, index);
  return text_at(state, index);
}

// Raises an error that names the script's line.
[[noreturn]] void raise_error(lua_State* state, std::string_view message);

}  // namespace scriptd

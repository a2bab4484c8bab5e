#pragma once

#include <lua.hpp>
#include <string_view>
#include <vector>

namespace scriptd {

class Run;

// One Lua state, with its memory counted, and coroutines to lend. One thread uses it.
//
// This Lua is built as C++, so its errors and yields run the destructors of the frames that they
// pass. Outside a Run there is no ceiling, so no call fails for lack of memory.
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

  Coroutine lend();
  // Only one that has returned can be used again.
  void take_back(Coroutine coroutine, bool has_returned);

  // Between these, memory past the ceiling is refused.
  void enter(Run& run, size_t ceiling) {
    run_ = &run;
    ceiling_ = ceiling;
  }
  void leave() {
    run_ = nullptr;
    ceiling_ = SIZE_MAX;
  }
  Run& run() const { return *run_; }

 private:
  static void* allocate(void* self, void* block, size_t old_size, size_t size);

  size_t used_ = 0;
  size_t ceiling_ = SIZE_MAX;
  Run* run_ = nullptr;
  lua_State* state_;
  std::vector<Coroutine> idle_;
};

inline void push_text(lua_State* state, std::string_view text) {
  lua_pushlstring(state, text.data(), text.size());
}

// Both are good while the value stays where it is. The second raises an error for other values than
// text and numbers.
inline std::string_view text_at(lua_State* state, int index) {
  size_t size = 0;
  const char* const text = lua_tolstring(state, index, &size);
  return {text, size};
}
inline std::string_view text_argument(lua_State* state, int index) {
  luaL_checkstring(state, index);
  return text_at(state, index);
}

// Raises an error that names the script's line.
[[noreturn]] void raise_error(lua_State* state, std::string_view message);

}  // namespace scriptd

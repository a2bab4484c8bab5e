#include "peers/scriptd/lua/interpreter.hpp"

#include <cassert>
#include <cstdlib>

namespace scriptd {

constexpr size_t kMaxIdleCoroutines = 16;

Interpreter::Interpreter() : state_(lua_newstate(allocate, this)) {
  assert(state_ != nullptr);
  *static_cast<Interpreter**>(lua_getextraspace(state_)) = this;  // Each coroutine gets a copy.
}

Interpreter::Coroutine Interpreter::acquire() {
  if (idle_.empty()) {
    lua_State* const state = lua_newthread(state_);
    return {state, luaL_ref(state_, LUA_REGISTRYINDEX)};
  }
  const Coroutine coroutine = idle_.back();
  idle_.pop_back();
  return coroutine;
}

void Interpreter::release(Coroutine coroutine, bool has_returned) {
  if (has_returned && idle_.size() < kMaxIdleCoroutines) return idle_.push_back(coroutine);
  luaL_unref(state_, LUA_REGISTRYINDEX, coroutine.reference);
}

void* Interpreter::allocate(void* self, void* block, size_t old_size, size_t size) {
  Interpreter& own = *static_cast<Interpreter*>(self);
  const size_t others = own.used_ - (block != nullptr ? old_size : 0);
  if (size == 0) {
    std::free(block);
    own.used_ = others;
    return nullptr;
  }
  if (others + size > own.used_ && others + size > own.ceiling_) return nullptr;
  void* const moved = std::realloc(block, size);
  if (moved != nullptr) own.used_ = others + size;
  return moved;
}

void raise_error(lua_State* state, std::string_view message) {
  luaL_where(state, 1);
  push_text(state, message);
  lua_concat(state, 2);
  lua_error(state);
  std::abort();  // Lua does not declare that it never returns.
}

}  // namespace scriptd

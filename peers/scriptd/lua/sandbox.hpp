#pragma once

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

// Gives a state those of Lua's own functions that reach nothing outside it, and that cannot outlast
// a budget.
void open_sandbox(lua_State* state);

// From now on, to make a global is an error.
void close_globals(lua_State* state);

}  // namespace scriptd

#pragma once

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

// Adds the safe part of Lua's standard library to a state: the functions that reach nothing outside
// it. Those that could run for long are charged to the budget first.
void open_sandbox(lua_State* state);

// Makes it an error to create a global variable from now on.
void close_globals(lua_State* state);

}  // namespace scriptd

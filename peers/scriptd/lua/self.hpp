#pragma once

// `self`, the first argument of a method, through which it reads and changes its Lua object like a
// table. Only the fields that the method touches are decoded.

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

// Pushes a new `self`. A Lua state needs only one, since it always stands for the object of the
// current execution.
void push_new_self(lua_State* state);

// Encodes again each table that the method took from a field or put into one, since it may have
// changed. Call it at the end of a method that writes.
void store_tables(lua_State* state);

}  // namespace scriptd

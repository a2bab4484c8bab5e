#pragma once

// `self`, the first argument of a method: its object, which it reads and changes like a table. Only
// the fields that it touches are decoded.

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

// One serves for all of a state's runs, since it always stands for the object of the current one.
void push_new_self(lua_State* state);

// At the end of a method that writes: stores the tables in `self` as they now are.
void store_tables(lua_State* state);

}  // namespace scriptd

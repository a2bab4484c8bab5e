#pragma once

// The Lua table in which a hook sees and changes a client's command. Call these functions only
// inside the hook's Execution.

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

// Pushes a table that describes the command.
void push_command(lua_State* state);
// Updates the command from the table at the top of the stack. Raises a Lua error for a bad field.
void update_command(lua_State* state);

}  // namespace scriptd

#pragma once

// The table in which a hook sees a client's command, and changes it. For use inside that hook's
// Run.

#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

void push_proposal(lua_State* state);
// Takes the changes from the table at the top of the stack.
void amend_proposal(lua_State* state);

}  // namespace scriptd

#pragma once

#include "peers/scriptd/lua/interpreter.hpp"
#include "xseg/command.hpp"

namespace scriptd {

// Gives a state what scripts use while they serve: the table `cache`, and `refuse`.
void open_api(lua_State* state);

// For a time to live in seconds, which is for ever if it is zero and over if it is negative.
xseg::Seconds expiry_after(lua_Number ttl, xseg::Seconds now);

}  // namespace scriptd

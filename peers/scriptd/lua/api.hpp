#pragma once

#include "peers/scriptd/lua/interpreter.hpp"
#include "xseg/command.hpp"

namespace scriptd {

// Adds what methods and hooks use to a Lua state: the table `cache`, and the function `refuse`.
void open_api(lua_State* state);

// Converts a time to live, in seconds, to an expiry. Zero means never, and a negative one has
// expired.
xseg::Seconds expiry_after(lua_Number ttl, xseg::Seconds now);

}  // namespace scriptd

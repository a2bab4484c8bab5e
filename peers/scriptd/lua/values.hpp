#pragma once

// Converts between Lua values and the bytes in a Document. Call these functions only inside an
// Execution. They stop it if a value cannot be stored, or if bytes are malformed.
//
// A value starts with a tag: 0 is false; 1 is true; 2 is an integer and 3 a double, in 8 bytes; 4
// is a string; 5 is a table, as keys and values in turn, each after its size in 4 bytes. Numbers
// are little-endian. A field's name is the tag 4 and a string, or the tag 2 and a big-endian
// integer with its top bit flipped, so that integers sort by their values.

#include <array>
#include <string>

#include "peers/scriptd/document.hpp"
#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

using NameBuffer = std::array<char, Document::kLongestName>;

// Encodes a value on the stack as a field's name, in `buffer`. The result is empty if the value
// cannot be a name.
std::string_view name_at(lua_State* state, int index, NameBuffer& buffer);
void push_name(lua_State* state, std::string_view name);

// Encodes a value on the stack. `depth` is the number of tables around it.
void append_value(lua_State* state, int index, std::string& bytes, int depth = 0);
void push_value(lua_State* state, std::string_view bytes, int depth = 0);
bool is_table(std::string_view bytes);

// Appends a string as it is, or a number in the fewest digits that read back the same.
void append_as_text(lua_State* state, int index, std::string& text);

// Stops the execution if `size` is over the limit on items. `what` names the value in the error.
void check_size(lua_State* state, std::string_view what, size_t size);

}  // namespace scriptd

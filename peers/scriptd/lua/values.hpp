#pragma once

// Between Lua's values and the bytes of a Document. All of these are for use inside a Run, which
// they stop at a value that cannot be stored, or at bytes that are no value.
//
// A value is a tag and what follows it: 0 false; 1 true; 2 an integer and 3 a double, in 8 bytes;
// 4 text; 5 a table, as keys and values in turn, each after its size in 4 bytes. Numbers are
// little-endian. A name is 4 and text, or 2 and a big-endian integer with its top bit flipped, so
// that integers sort by their values.

#include <array>
#include <string>

#include "peers/scriptd/document.hpp"
#include "peers/scriptd/lua/interpreter.hpp"

namespace scriptd {

using NameBuffer = std::array<char, Document::kLongestName>;

// Empty if that value can name no field.
std::string_view name_at(lua_State* state, int index, NameBuffer& buffer);
void push_name(lua_State* state, std::string_view name);

void append_value(lua_State* state, int index, std::string& bytes);
void push_value(lua_State* state, std::string_view bytes);
bool is_table(std::string_view bytes);

// Text as it is, and a number in the fewest digits that give it back.
void append_as_text(lua_State* state, int index, std::string& text);

// Stops the run if the size is past the limit on items.
void check_size(lua_State* state, std::string_view what, size_t size);

}  // namespace scriptd

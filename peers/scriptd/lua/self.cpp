#include "peers/scriptd/lua/self.hpp"

#include <fmt/core.h>

#include "peers/scriptd/lua/execution.hpp"
#include "peers/scriptd/lua/values.hpp"

namespace scriptd {
namespace {

// The execution's scratch table has, by field name, each table that the script has taken from a
// field or put into one.

Document& document_of(lua_State* state) { return Execution::of(state).object().document; }

void push_field(lua_State* state, Document::Field field) {
  if (!is_table(field.value)) return push_value(state, field.value);
  Execution::of(state).push_scratch(true);
  push_text(state, field.name);
  if (lua_rawget(state, -2) == LUA_TNIL) {
    lua_pop(state, 1);
    push_value(state, field.value);
    push_text(state, field.name);
    lua_pushvalue(state, -2);
    lua_rawset(state, -4);
  }
  lua_remove(state, -2);
}

void put_field(lua_State* state, std::string_view name, int index) {
  Document& document = document_of(state);
  const size_t before = document.change_bytes();
  if (lua_isnil(state, index)) {
    document.put(name, std::nullopt);
  } else {
    std::string value;
    append_value(state, index, value);
    document.put(name, value);
    check_size(state, "the object", document.size());
  }
  Execution::of(state).hold(document.change_bytes() - before);
}

int read_field(lua_State* state) {
  NameBuffer buffer;
  const std::string_view name = name_at(state, 2, buffer);
  const std::optional<std::string_view> value = document_of(state).find(name);
  if (!value) return 0;
  push_field(state, {name, *value});
  return 1;
}

int write_field(lua_State* state) {
  Execution& exec = Execution::of(state);
  if (!exec.scope().may_write) raise_error(state, "a method that reads cannot change its object");
  NameBuffer buffer;
  const std::string_view name = name_at(state, 2, buffer);
  if (name.empty()) {
    raise_error(state, fmt::format("a field's name is an integer, or text of up to {} bytes",
                                   buffer.size() - 1));
  }
  put_field(state, name, 3);
  const bool puts_table = lua_istable(state, 3);
  if (!exec.push_scratch(puts_table)) return 0;
  push_text(state, name);
  if (puts_table) {
    lua_pushvalue(state, 3);
  } else {
    lua_pushnil(state);
  }
  lua_rawset(state, -3);
  return 0;
}

int count_fields(lua_State* state) {
  lua_pushinteger(state, static_cast<lua_Integer>(document_of(state).count()));
  return 1;
}

int next_field(lua_State* state) {
  NameBuffer buffer;
  const std::optional<Document::Field> field = document_of(state).after(name_at(state, 2, buffer));
  if (!field) return 0;
  push_name(state, field->name);
  push_field(state, *field);
  return 2;
}

int walk_fields(lua_State* state) {
  lua_pushcfunction(state, next_field);
  return 1;
}

}  // namespace

void push_new_self(lua_State* state) {
  constexpr auto kEvents = std::to_array<luaL_Reg>({{"__index", read_field},
                                                    {"__newindex", write_field},
                                                    {"__len", count_fields},
                                                    {"__pairs", walk_fields},
                                                    {}});
  lua_newuserdatauv(state, 0, 0);
  luaL_newmetatable(state, "object");
  luaL_setfuncs(state, kEvents.data(), 0);
  lua_setmetatable(state, -2);
}

void store_tables(lua_State* state) {
  if (!Execution::of(state).push_scratch(false)) return;
  for (lua_pushnil(state); lua_next(state, -2) != 0; lua_pop(state, 1))
    put_field(state, text_at(state, -2), -1);
  lua_pop(state, 1);
}

}  // namespace scriptd

#include "peers/scriptd/lua/hooked_command.hpp"

#include <fmt/core.h>

#include "peers/scriptd/lua/api.hpp"
#include "peers/scriptd/lua/execution.hpp"
#include "peers/scriptd/lua/values.hpp"
#include "xseg/limits.hpp"

namespace scriptd {
namespace {

using xseg::Command;
using xseg::Op;

bool replaces_item(Op op) { return stores_value(op) && op != Op::kAppend && op != Op::kPrepend; }
bool counts(Op op) { return op == Op::kIncrement || op == Op::kDecrement; }
bool starts_counter(const Command& command) {
  return counts(command.op) && command.has(xseg::kCreate);
}

// The longest time to live that the command may give an item, or nothing if it sets no expiry.
std::optional<lua_Integer> ttl_of(const Command& command, xseg::Seconds now) {
  std::optional<xseg::Seconds> expiry;
  if (replaces_item(command.op) || command.op == Op::kGetAndTouch || command.op == Op::kTouch ||
      command.has(xseg::kSetExpiry)) {
    expiry = command.expiry;
  }
  if (command.has(xseg::kCreate) && expiry != xseg::kNever &&
      (command.create_expiry == xseg::kNever || command.create_expiry > expiry)) {
    expiry = command.create_expiry;
  }
  if (!expiry) return std::nullopt;
  return *expiry == xseg::kNever ? 0 : *expiry > now ? lua_Integer{*expiry - now} : -1;
}

void set_text(lua_State* state, const char* field, std::string_view text) {
  push_text(state, text);
  lua_setfield(state, -2, field);
}

// Reads a field of the table into `view`, copying it to `holder`. Returns true if it has changed.
bool take_text(lua_State* state, const char* field, std::string_view& view, std::string& holder) {
  const int type = lua_getfield(state, -1, field);
  if (type != LUA_TSTRING && type != LUA_TNUMBER)
    raise_error(state, fmt::format("a command's {} must be text", field));
  const bool is_new = text_at(state, -1) != view;
  if (is_new) view = holder = text_at(state, -1);
  lua_pop(state, 1);
  return is_new;
}

// Reads a field of the table into `number`. Returns true if it has changed.
template <typename Number>
bool take_integer(lua_State* state, const char* field, Number& number) {
  lua_getfield(state, -1, field);
  int is_whole = 0;
  const lua_Integer given = lua_tointegerx(state, -1, &is_whole);
  lua_pop(state, 1);
  if (is_whole != 0 && given == static_cast<lua_Integer>(number)) return false;
  if (is_whole == 0 || !std::in_range<Number>(given))
    raise_error(state, fmt::format("a command's {} must be an integer in its range", field));
  number = static_cast<Number>(given);
  return true;
}

}  // namespace

void push_command(lua_State* state) {
  const Scope& scope = Execution::of(state).scope();
  const Command& command = scope.hooked->command;
  lua_createtable(state, 0, 6);
  const bool vivifies = returns_value(command.op) && command.has(xseg::kCreate);
  // So the names of the item ops in xseg/ops.hpp are part of the Lua API.
  set_text(state, "op", vivifies ? "vivify" : is_flush(command.op) ? "flush" : name_of(command.op));
  set_text(state, "key", command.key);
  if (stores_value(command.op)) set_text(state, "value", command.value);
  if (replaces_item(command.op)) set_integer(state, "flags", command.flags);
  if (counts(command.op)) set_integer(state, "delta", static_cast<lua_Integer>(command.delta));
  if (starts_counter(command))
    set_integer(state, "initial", static_cast<lua_Integer>(command.initial));
  if (const std::optional<lua_Integer> ttl = ttl_of(command, scope.hooked->received_at))
    set_integer(state, "ttl", *ttl);
}

void update_command(lua_State* state) {
  HookedCommand& hooked = *Execution::of(state).scope().hooked;
  Command& command = hooked.command;
  if (is_flush(command.op)) return;
  hooked.is_changed |= take_text(state, "key", command.key, hooked.key);
  if (command.key.empty() || command.key.size() > xseg::limits::kKeyBytes)
    raise_error(state, "a command's key has 1 to 250 bytes");
  if (stores_value(command.op) && take_text(state, "value", command.value, hooked.value)) {
    check_size(state, "the value", command.value.size());
    hooked.is_changed = true;
  }
  if (replaces_item(command.op)) hooked.is_changed |= take_integer(state, "flags", command.flags);
  if (counts(command.op)) hooked.is_changed |= take_integer(state, "delta", command.delta);
  if (starts_counter(command)) hooked.is_changed |= take_integer(state, "initial", command.initial);
  std::optional<lua_Integer> ttl = ttl_of(command, hooked.received_at);
  if (!ttl || !take_integer(state, "ttl", *ttl)) return;
  command.expiry = command.create_expiry =
      expiry_after(static_cast<lua_Number>(*ttl), hooked.received_at);
  hooked.is_changed = true;
}

}  // namespace scriptd

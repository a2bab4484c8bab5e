#include "peers/scriptd/lua/values.hpp"

#include <bit>
#include <cmath>

#include <boost/endian/arithmetic.hpp>
#include <fmt/format.h>

#include "peers/common/bytes/layout.hpp"
#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/lua/execution.hpp"
#include "xseg/command_line.hpp"

namespace scriptd {
namespace {

using PartSize = boost::endian::little_uint32_t;
using Bits = boost::endian::little_uint64_t;
using SortedBits = boost::endian::big_uint64_t;

// The tags.
constexpr char kFalse = 0;
constexpr char kTrue = 1;
constexpr char kInteger = 2;
constexpr char kReal = 3;
constexpr char kText = 4;
constexpr char kTable = 5;

constexpr uint64_t kTopBit = uint64_t{1} << 63;
constexpr int kStackForATable = 4;

[[noreturn]] void fail_as_damaged(lua_State* state) {
  Execution::of(state).fail(errors::kDamaged, "a field of the object is malformed");
}

void append_table(lua_State* state, int table, std::string& bytes, int depth) {
  if (depth == kDeepestTable) {
    raise_error(state, fmt::format("a table holds itself, or tables over {} deep", kDeepestTable));
  }
  luaL_checkstack(state, kStackForATable, nullptr);
  for (lua_pushnil(state); lua_next(state, table) != 0; lua_pop(state, 1)) {
    if (lua_istable(state, -2)) raise_error(state, "a table cannot be stored as a key");
    for (const int part : {lua_gettop(state) - 1, lua_gettop(state)}) {
      const size_t start = bytes.append(sizeof(PartSize), '\0').size();
      append_value(state, part, bytes, depth + 1);
      const PartSize size = static_cast<uint32_t>(bytes.size() - start);
      bytes::bytes_of(size).copy(&bytes[start - sizeof size], sizeof size);
    }
    Execution::of(state).spend(2);
    check_size(state, "the object", bytes.size());
  }
}

void push_table(lua_State* state, std::string_view bytes, int depth) {
  if (depth == kDeepestTable) fail_as_damaged(state);
  luaL_checkstack(state, kStackForATable, nullptr);
  const auto push_part = [&] {
    if (bytes.size() < sizeof(PartSize)) fail_as_damaged(state);
    const size_t size = bytes::read<PartSize>(bytes);
    if (size > bytes.size() - sizeof(PartSize)) fail_as_damaged(state);
    push_value(state, bytes.substr(sizeof(PartSize), size), depth + 1);
    bytes.remove_prefix(sizeof(PartSize) + size);
  };
  for (lua_newtable(state); !bytes.empty(); lua_rawset(state, -3)) {
    push_part();
    const bool is_nan = lua_type(state, -1) == LUA_TNUMBER && std::isnan(lua_tonumber(state, -1));
    if (is_nan || lua_istable(state, -1)) fail_as_damaged(state);
    push_part();
    Execution::of(state).spend(2);
  }
}

}  // namespace

std::string_view name_at(lua_State* state, int index, NameBuffer& buffer) {
  const auto name = [&buffer](char tag, std::string_view rest) -> std::string_view {
    if (rest.size() >= buffer.size()) return {};
    buffer[0] = tag;
    return {buffer.data(), 1 + rest.copy(&buffer[1], rest.size())};
  };
  const int type = lua_type(state, index);
  if (type == LUA_TSTRING) return name(kText, text_at(state, index));
  int is_whole = 0;
  const lua_Integer number = type == LUA_TNUMBER ? lua_tointegerx(state, index, &is_whole) : 0;
  if (is_whole == 0) return {};
  return name(kInteger, bytes::bytes_of(SortedBits(std::bit_cast<uint64_t>(number) ^ kTopBit)));
}

void push_name(lua_State* state, std::string_view name) {
  if (name.front() == kText) return push_text(state, name.substr(1));
  if (name.front() != kInteger || name.size() != 1 + sizeof(SortedBits)) fail_as_damaged(state);
  lua_pushinteger(state,
                  std::bit_cast<lua_Integer>(bytes::read<SortedBits>(name, 1).value() ^ kTopBit));
}

void append_value(lua_State* state, int index, std::string& bytes, int depth) {
  const int type = lua_type(state, index);
  if (type == LUA_TBOOLEAN) {
    bytes += lua_toboolean(state, index) != 0 ? kTrue : kFalse;
  } else if (type == LUA_TNUMBER) {
    const bool is_integer = lua_isinteger(state, index) != 0;
    const Bits bits = is_integer ? std::bit_cast<uint64_t>(lua_tointeger(state, index))
                                 : std::bit_cast<uint64_t>(lua_tonumber(state, index));
    (bytes += is_integer ? kInteger : kReal) += bytes::bytes_of(bits);
  } else if (type == LUA_TSTRING) {
    (bytes += kText) += text_at(state, index);
  } else if (type == LUA_TTABLE) {
    append_table(state, lua_absindex(state, index), bytes += kTable, depth);
  } else {
    raise_error(state, fmt::format("a {} cannot be stored", lua_typename(state, type)));
  }
}

void push_value(lua_State* state, std::string_view bytes, int depth) {
  if (bytes.empty()) fail_as_damaged(state);
  const char tag = bytes.front();
  bytes.remove_prefix(1);
  if ((tag == kFalse || tag == kTrue) && bytes.empty()) {
    lua_pushboolean(state, tag == kTrue ? 1 : 0);
  } else if (tag == kInteger && bytes.size() == sizeof(Bits)) {
    lua_pushinteger(state, std::bit_cast<lua_Integer>(bytes::read<Bits>(bytes).value()));
  } else if (tag == kReal && bytes.size() == sizeof(Bits)) {
    lua_pushnumber(state, std::bit_cast<lua_Number>(bytes::read<Bits>(bytes).value()));
  } else if (tag == kText) {
    push_text(state, bytes);
  } else if (tag == kTable) {
    push_table(state, bytes, depth);
  } else {
    fail_as_damaged(state);
  }
}

bool is_table(std::string_view bytes) { return bytes.starts_with(kTable); }

void append_as_text(lua_State* state, int index, std::string& text) {
  const int type = lua_type(state, index);
  if (type == LUA_TSTRING) {
    text += text_at(state, index);
  } else if (lua_isinteger(state, index) != 0) {
    text += fmt::format_int(lua_tointeger(state, index)).c_str();
  } else if (type == LUA_TNUMBER) {
    text += fmt::format("{}", lua_tonumber(state, index));
  } else {
    raise_error(state, fmt::format("a {} is neither text nor a number", lua_typename(state, type)));
  }
}

void check_size(lua_State* state, std::string_view what, size_t size) {
  Execution& exec = Execution::of(state);
  if (size <= exec.budget().largest_value) return;
  exec.fail(errors::kTooLarge, fmt::format("{} would be larger than -I, which is {}", what,
                                           xseg::size_text(exec.budget().largest_value)));
}

}  // namespace scriptd

#pragma once

#include "peers/common/items/settings.hpp"
#include "xseg/settings/manifest.hpp"

namespace scriptd {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  const xseg::SettingDetails::Conflict no_cas{"disable-cas", "a call needs CAS to be atomic"};
  return {.summary = "Runs Lua methods on objects in the cache, and hooks on commands.", .groups = {
    {"Lua", {"lua", "lua-dir"}, {
      {"--lua", kSwitch, "", "Starts skerry-scriptd, with the built-in types of objects.",
       {.conflicts = {no_cas}, .only_in_skerry = true}},
      {"--lua-dir", text("FOLDER"), "", "Runs Lua with the built-in types, and each .lua file there "
       "adds a type or hooks. One with a built-in's name replaces it.",
       {.conflicts = {no_cas}, .reload = xseg::Reload::kFile, .restarts_to_toggle = true}},
      {"--lua-instructions", number(1000, 10'000'000'000), "10000000", "The instructions that one "
       "call may run. It also has 100 ns of CPU time for each, and at least a second."},
      {"--lua-memory", byte_size(1 << 20, uint64_t{16} << 30), "32m",
       "The memory that one call may take."}}},
    {"Memory and threads", {}, {items::max_item_size_setting("(the segment's, and at least 1m)")}}}};
}
// clang-format on

}  // namespace scriptd

#pragma once

#include "peers/common/items/settings.hpp"

namespace flash {

constexpr std::string_view kGroupTitle = "The flash tier";

// clang-format off
// Both cached and filed take it.
inline xseg::Setting path_setting() {
  return {"-o ext_path", xseg::types::repeated("FILE:SIZE"), "", "Items that are evicted from "
    "memory go to this file, such as /data/flash:64G. What it holds is overwritten. Repeat it for "
    "several files.", {.conflicts = {
      {"backing", "the store already keeps every item on disk"},
      {"backends", items::kServersDecide},
      {"disable-evictions", "a full flash tier evicts its oldest items"}},
    .reload = xseg::Reload::kRestart, .is_local = true}};
}
// clang-format on

}  // namespace flash

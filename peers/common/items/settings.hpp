#pragma once

// The settings and file names that `skerry` shares with the peers that hold or carry items.

#include <string>
#include <string_view>

#include "xseg/layout/file.hpp"
#include "xseg/limits.hpp"
#include "xseg/settings/manifest.hpp"
#include "xtypes/xcache/geometry.hpp"

namespace items {

// Why a proxy refuses a setting about how items are kept.
constexpr std::string_view kServersDecide = "the servers keep the items, by their own settings";

// The segment's file that holds the items of a port.
inline std::string file_of(const std::string& port) {
  return port + std::string(xseg::kItemsFileEnding);
}
// The segment's file that holds a proxy's record of its servers.
inline std::string record_file_of(const std::string& port) { return port + ".record"; }

inline xseg::Setting memory_limit_setting() {
  using xtypes::Geometry;
  return {
      "-m --memory-limit",
      xseg::types::mebibytes(Geometry::kMinBytes >> 20, Geometry::kMaxBytes >> 20), "64",
      "MiB for the items and their index, or a size such as 2g. All of it is reserved, beyond 64 "
      "MiB in the background. It must be at least twice -I. The buffers for clients are sized from "
      "it."};
}

// Declares -I. A peer that works out its own default describes it in `default_text`.
inline xseg::Setting max_item_size_setting(std::string_view default_text = "1m") {
  return {"-I --max-item-size",
          xseg::types::byte_size(1024, xseg::limits::kValueBytes),
          default_text,
          "The largest value.",
          {.reload = xseg::Reload::kRestart}};
}

// clang-format off
// The settings of every peer that holds items.
inline xseg::Group holder_settings() {
  return {"Memory and threads", {}, {
    max_item_size_setting(),
    {"-M --disable-evictions", xseg::types::kSwitch, "", "A store that does not fit is refused.",
     {.conflicts = {{"ring", "a full node drops the copies that it is sent, so a failover or a "
                             "leave would lose items"}, {"backends", kServersDecide}}}},
    {"-C --disable-cas", xseg::types::kSwitch, "", "Every CAS shows as zero.",
     {.conflicts = {{"backends", kServersDecide}}}}}};
}
// clang-format on

// clang-format off
// The settings of the peers that keep items on other hosts.
inline xseg::Group remote_item_settings() {
  return {"Proxies and rings", {"backends", "ring"}, {
    {"--zone", xseg::types::text("NAME"), "", "Where this host is. Reads stay in the zone where they "
     "can. In a ring, a cell's copies go to different zones.",
     {.reload = xseg::Reload::kRestart, .is_local = true}},
    {"--when-down", xseg::types::choice({"error", "miss"}), "(reads miss, writes fail)",
     "What a key gives while no server or node can serve it. With `miss`, a proxy also answers "
     "writes as if the key were absent."}}};
}
// clang-format on

}  // namespace items

#pragma once

#include "peers/common/flash/settings.hpp"
#include "peers/common/items/settings.hpp"
#include "xseg/settings/manifest.hpp"

namespace filed {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {.summary = "Keeps objects and items in a folder, or serves the files of a flash tier.",
    .groups = {
    {"Storage", {"backing"}, {
      {"--backing", text("FOLDER"), "", "The store, which keeps items and volumes. "
       "The folder is made if it is not there, by the user of -u.", {.conflicts = {
         {"ring", "its nodes keep the items themselves"}, {"backends", items::kServersDecide}},
       .reload = xseg::Reload::kRestart}},
      {"--backing-size", byte_size(1 << 20, uint64_t{1} << 60), "(no limit)", "The most that "
       "objects and items take on the disk, in blocks of 4 KiB. The oldest items are evicted to "
       "make room, unless there is -M. Objects never are."},
      {"--backing-sync", choice({"items", "all", "none"}), "items",
       "What is synced before its reply. A flush and force-unit-access always are."},
      {"--direct-io", kSwitch, "",
       "Objects stay out of the kernel's page cache, for requests aligned to 4 KiB."},
      {"--io-engine", choice({"auto", "threads"}), "auto",
       "auto is io_uring where that is allowed, and otherwise threads."}}},
    {std::string(flash::kGroupTitle), {}, {flash::path_setting()}},
    items::holder_settings()},
    .flags = {{"--reloading", kSwitch, "", "For skerry: this take-over accepts no lost writes."}}};
}
// clang-format on

}  // namespace filed

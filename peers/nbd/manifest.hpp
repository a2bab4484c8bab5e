#pragma once

#include "peers/common/net/listen_entries.hpp"
#include "peers/common/net/settings.hpp"
#include "peers/common/storage/settings.hpp"
#include "xseg/settings/manifest.hpp"

namespace nbd {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {.summary = "Exports volumes by the NBD protocol.", .groups = {
    {"Volumes", {"backing"}, {
      {"--listen", text("PLACE"), net::kLoopback, "Serves the volumes by NBD there, with no login "
       "or TLS. A Unix socket's path has a slash in it, or follows `unix:`.",
       {.in_skerry = "--nbd", .needs = {"volume"},
        .conflicts = {{"ring", "a volume needs --backing, which a ring cannot have"},
                      {"backends", "a volume needs --backing, which a proxy cannot have"}},
        .socket = {.port = 10809, .label = "NBD", .may_be_path = true, .secured_by = {"insecure"},
                   .risk = "and NBD has no authentication, so anyone could read and change the "
                           "volumes. Give a loopback address or a Unix socket, or add --insecure."}}},
      {"--volume", comma_list("NAME:SIZE,..."), kRequired,
       "The volumes. The first is also the default export.", {.needs = {"nbd"}}},
      storage::object_size_setting()}},
    net::insecure_setting()}};
}
// clang-format on

}  // namespace nbd

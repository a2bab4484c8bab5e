#pragma once

#include "peers/common/net/listen_entries.hpp"
#include "xseg/settings/manifest.hpp"

namespace monitor {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Serves metrics, health checks and a status page for the pipeline at --next.",
    .has_one_thread = true,
    .groups = {{"Monitoring", {"http"}, {
      {"--http", text("PLACE"), net::kLoopback, "Serves metrics, health checks and a status page "
       "there.", {.socket = {.port = net::kHttpPort, .label = "HTTP"}}},
      {"--http-keys", kSwitch, "", "Shows hot keys there to clients beyond loopback too, unless "
       "the server's clients need a login.", {.is_local = true}}}}}};
}
// clang-format on

}  // namespace monitor

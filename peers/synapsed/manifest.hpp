#pragma once

#include "peers/common/items/settings.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "peers/common/net/settings.hpp"
#include "peers/synapsed/wire.hpp"
#include "xseg/settings/manifest.hpp"

namespace synapsed {

// clang-format off
// Ends the error for an address beyond loopback, whether it is listened on or dialled.
constexpr std::string_view kRiskOfPlainLinks =
    "so anyone on the way could read and change the data. Give --secret-file or certificates, or "
    "else --insecure.";

inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Makes a port on another host look local. Requests that are routed to it cross a "
               "link, and those that come by a link go to --next. Each link is on one thread, "
               "which keeps it in order.",
    .can_take_over = false,
    .groups = {
      {"Links between nodes", {"ring"}, {
        {"--listen", comma_list("PLACE"), "", "Where links from other hosts are accepted. skerry's "
         "default is 127.0.0.1, but a ring on etcd has none.",
         {.in_skerry = "--ring-listen",
          .socket = {.port = net::kLinkPort, .label = "ring", .peer_listens = true,
                     .secured_by = {"secret-file", "ssl-chain-cert", "insecure"},
                     .risk = kRiskOfPlainLinks}}}}},
      net::link_security_settings(),
      net::insecure_setting()},
    .flags = {
      {"--connect", comma_list("HOST[:PORT]"), "", "Keeps a link to there. The first is link 0."},
      {"--link-timeout", duration(std::chrono::milliseconds(wire::kShortestTimeoutMs)), "3",
       "A link's requests fail after this much silence."},
      {"--congestion-control", text("NAME"), "cubic",
       "TCP's algorithm. The default applies only where the kernel allows it."},
      {"--name", text("NAME"), "(HOSTNAME/SEGMENT/PORT)",
       "Tells this bridge from all others that dial the same listener."},
      items::max_item_size_setting("(the segment's largest, and at least 8m)")}};
}
// clang-format on

}  // namespace synapsed

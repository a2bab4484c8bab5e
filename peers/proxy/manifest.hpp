#pragma once

#include "peers/common/items/settings.hpp"
#include "peers/proxy/limits.hpp"
#include "peers/proxy/record/layout.hpp"
#include "xseg/settings/manifest.hpp"

namespace proxy {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  const xseg::SettingDetails live{.reload = xseg::Reload::kValue};
  return {.summary = "Spreads and replicates items over memcached servers.", .groups = {
    {"The proxy", {"backends"}, {
      {"--backends", comma_list("SERVER,..."), kRequired, "Makes the server a proxy to these "
       "memcached servers, each `HOST:PORT[:WEIGHT][ NAME]`, `/PATH[:WEIGHT][ NAME]`, "
       "`dns+NAME:PORT` or `dnssrv+NAME`, and then ` zone=ZONE` if you like.",
       {.conflicts = {{"ring", "its nodes keep the items themselves"}}, .reload = live.reload}},
      {"--replicas", number(1, kMaxReplicas), "1", "How many of the servers keep each key.", live},
      {"--hash", choice({"rendezvous", "ketama", "ketama-md5"}), "rendezvous",
       "How keys are placed.", live},
      {"--hash-tag", text("CHARS"), "", "Two characters around the part of a key to hash. With "
       "`{}`, `a{user1}` and `b{user1}` go to the same servers.", live},
      {"--backend-timeout", duration(1ms), "1", "The silence after which a server is ejected.", live},
      {"--refill-time", duration(0s, xseg::limits::kLongestSpan), "600",
       "How long a server that returns is refilled, as keys are read.", live},
      {"--record-size", byte_size(4 * sizeof(KeyPage), uint64_t{16} << 30), "16m",
       "Room for the keys that servers have missed. A key takes its length and one byte.", live},
      {"--backend-login", kSecretFile, "",
       "A file with `user:password`, for servers that ask for a login.", live},
      {"--backend-tls", kSwitch, "",
       "Speaks TLS to the servers. Each certificate must be for the host that is listed.", live},
      {"--backend-ca-cert", kSecretFile, "(the system's)",
       "The authorities that verify the servers.", live},
      {"--backend-cert", kSecretFile, "", "A certificate chain for servers that ask for one.", live},
      {"--backend-key", kSecretFile, "", "The key of that certificate, if it is in another file.",
       {.needs = {"backend-cert"}, .reload = live.reload}}}},
    items::remote_item_settings()}};
}
// clang-format on

}  // namespace proxy

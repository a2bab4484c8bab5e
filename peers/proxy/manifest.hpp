#pragma once

#include "peers/common/items/settings.hpp"
#include "peers/proxy/limits.hpp"
#include "peers/proxy/record/layout.hpp"
#include "xseg/settings/manifest.hpp"

namespace proxy {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  // A new run looks up the hosts and reads the certificates, and its list becomes the newest.
  return {.summary = "Spreads and replicates items over memcached servers.",
    .is_replaced_at_reload = true, .groups = {
    {"The proxy", {"backends"}, {
      {"--backends", comma_list("SERVER,..."), kRequired, "Makes the server a proxy to these "
       "memcached servers, each `HOST:PORT[:WEIGHT][ NAME]`, `/PATH[:WEIGHT][ NAME]`, "
       "`dns+NAME:PORT` or `dnssrv+NAME`, and then ` zone=ZONE` if you like.",
       {.conflicts = {{"ring", "its nodes keep the items themselves"}}, .restarts_to_toggle = true}},
      {"--replicas", number(1, kMaxReplicas), "1", "How many of the servers keep each key."},
      {"--hash", choice({"rendezvous", "ketama", "ketama-md5"}), "rendezvous",
       "How keys are placed."},
      {"--hash-tag", text("CHARS"), "", "Two characters around the part of a key to hash. With "
       "`{}`, `a{user1}` and `b{user1}` go to the same servers."},
      {"--backend-timeout", duration(1ms), "1", "The silence after which a server is ejected."},
      {"--refill-time", duration(0s, xseg::limits::kLongestSpan), "600",
       "How long a server that returns is refilled, as keys are read."},
      {"--record-size", byte_size(4 * sizeof(KeyPage), uint64_t{16} << 30), "16m",
       "Room for the keys that servers have missed. A key takes its length and one byte."},
      {"--backend-login", kSecretFile, "",
       "A file with `user:password`, for servers that ask for a login."},
      {"--backend-tls", kSwitch, "",
       "Speaks TLS to the servers. Each certificate must be for the host that is listed."},
      {"--backend-ca-cert", kSecretFile, "(the system's)",
       "The authorities that verify the servers."},
      {"--backend-cert", kSecretFile, "", "A certificate chain for servers that ask for one."},
      {"--backend-key", kSecretFile, "", "The key of that certificate, if it is in another file.",
       {.needs = {"backend-cert"}}}}},
    items::remote_item_settings()}};
}
// clang-format on

}  // namespace proxy

#pragma once

#include <string>

#include "peers/common/items/settings.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/settings/manifest.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace frontend {

// clang-format off
inline xseg::Group security_settings() {
  using namespace xseg::types;
  const xseg::SettingDetails reread{.reload = xseg::Reload::kFile};
  return {"TLS and logins", {}, {
    {"-Z --enable-ssl", kSwitch, "", "Clients speak TLS. It needs a certificate."},
    {"-o ssl_chain_cert", kSecretFile, "", "The certificate and its chain, in PEM.", reread},
    {"-o ssl_key", kSecretFile, "(the certificate's file)", "The unencrypted key.", reread},
    {"-o ssl_keyformat", choice({"PEM", "DER", "1=PEM", "2=DER"}), "PEM",
     "The key's format. 1 is PEM too, and 2 is DER."},
    {"-o ssl_verify_mode", number(0, 3), "0",
     "Client certificates: 0 none, 1 checked if offered, 2 or 3 required."},
    {"-o ssl_ca_cert", kSecretFile, "", "The authorities that verify clients. Without it, every "
     "client certificate is refused.", reread},
    {"-o ssl_min_version",
     choice({"0", "1", "2", "3", "tlsv1.0=0", "tlsv1.1=1", "tlsv1.2=2", "tlsv1.3=3"}),
     std::to_string(security::TlsSettings().min_version),
     "The oldest TLS, from 1.0 to 1.3. It may also be written as tlsv1.0 to tlsv1.3."},
    {"-o ssl_ciphers", text("CIPHERS"), "(OpenSSL's)", "The cipher list for TLS 1.2 and older."},
    {"-o ssl_session_cache", kSwitch, "", "Keeps sessions on the server, to be resumed."},
    {"-Y --auth-file", kSecretFile, "",
     "Requires a text login, by this file of user:password lines.", reread}}};
}

inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Speaks memcached's protocols to clients.",
    .groups = {
      {"Listening", {}, {
        {"-p --tcp-port", {Kind::kPort, "N", 0, UINT16_MAX}, std::to_string(net::kDefaultPort),
         "The TCP port, where -l names none. To skerry, 0 is none and -1 is any free port.",
         {.in_skerry = "-p --port", .is_local = true}},
        {"-l --listen", comma_list("ADDRESS,..."), net::kLoopback, "Where clients connect, as "
         "`[PREFIX:]HOST[:PORT]`. Under the name memcached, the default is every address.",
         {.socket = {.port = net::kDefaultPort}}},
        {"-B --protocol", choice({"auto", "ascii", "binary", "auto-negotiate=auto"}), "auto",
         "The dialect. With auto, or auto-negotiate, each connection's first byte chooses."},
        {"-c --conn-limit", number(1, 1 << 24), "1024",
         "The most connections. The limit on open files is raised to suit."},
        {"-R --max-reqs-per-event", number(1, INT32_MAX), "256",
         "The most requests that one connection has under way. More than 256 counts as 256."},
        {"-o idle_timeout", number(0, INT32_MAX), "0", "Closes a connection whose client has "
         "neither sent nor read anything for this many seconds. 0 is never."},
        {"--request-timeout", duration(0s), "10", "A request that a stalled or dead peer keeps "
         "waiting longer gets SERVER_ERROR. 0 is for ever."},
        {"--retire-timeout", duration(0s), "20", "How long a frontend that was replaced waits for "
         "its clients. After half of it, TLS connections are closed between commands."}}},
      {"Memory and threads", {}, {items::memory_limit_setting(), items::max_item_size_setting()}},
      {"Commands", {}, {
        {"-A --enable-shutdown", kSwitch, "", "Allows `shutdown`."},
        {"-F --disable-flush-all", kSwitch, "", "Refuses `flush_all` and `flush_prefix`."},
        {"-X --disable-dumping", kSwitch, "",
         "Refuses `stats cachedump`, `stats detail`, and `lru_crawler metadump` and `mgdump`."},
        {"-W --disable-watch", kSwitch, "", "Refuses `watch` as not allowed, and not as unsupported."},
        {"-D --prefix-delimiter", kCharacter, ":",
         "Ends a key's prefix, for `stats detail`. Giving it turns that on."},
        {"-o track_sizes", kSwitch, "", "Turns `stats sizes` on."}}},
      security_settings()},
    .flags = {
      {"--sasl-file", kSecretFile, "", "Requires a SASL PLAIN login, by this file of user:password "
       "lines.", {.conflicts = {{"auth-file", "-Y is for the text protocol, and SASL is binary"}}}},
      {"--shown", repeated("NAME=VALUE"), "", "For skerry: a line for `stats settings`."},
      xseg::supervisor_setting()}};
}
// clang-format on

}  // namespace frontend

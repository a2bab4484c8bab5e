#pragma once

#include "peers/common/ring_store/list_store.hpp"
#include "xseg/settings/config.hpp"

namespace ring {

// clang-format off
// Declares --ring, and the settings for reaching etcd.
inline xseg::Group store_settings() {
  using namespace xseg::types;
  return {"A ring", {"ring"}, {
    {"--ring", text("STORE"), kRequired, "Where the ring's list of nodes is: `file:PATH` for one "
     "host, or `etcd://HOST[:PORT][,...]/NAME`. etcd's usual port is 2379.",
     {.reload = xseg::Reload::kRestart}},
    {"--etcd-ca-cert", kFile, "", "Turns TLS on for etcd, and verifies it with these authorities."},
    {"--etcd-cert", kSecretFile, "", "A certificate to show to etcd."},
    {"--etcd-key", kSecretFile, "", "The key of that certificate, if it is in another file."},
    {"--etcd-user", text("NAME"), "", "A user of etcd that may read and write the key "
     "`/skerry/NAME`.", {.needs = {"etcd-password-file"}}},
    {"--etcd-password-file", kSecretFile, "", "Holds that user's password.",
     {.needs = {"etcd-user"}}}}};
}
// clang-format on

// Reads the settings of `store_settings` and --opened, and the password file. Throws xseg::Error.
inline ListStoreSettings read_store_settings(const xseg::Config& config) {
  ListStoreSettings settings{.location = config.text("ring"),
                             .ca_cert = config.text("etcd-ca-cert"),
                             .cert = config.text("etcd-cert"),
                             .key = config.text("etcd-key"),
                             .files = security::SecretFiles(config),
                             .user = config.text("etcd-user")};
  if (config.has("etcd-password-file"))
    settings.password = settings.files.read_secret(config.text("etcd-password-file"));
  return settings;
}

}  // namespace ring

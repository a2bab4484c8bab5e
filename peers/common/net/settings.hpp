#pragma once

// The settings about network security that several programs take.

#include "xseg/settings/manifest.hpp"

namespace net {

// clang-format off
inline xseg::Group insecure_setting() {
  return {"TLS and logins", {"nbd", "ring"}, {
    {"--insecure", xseg::types::kSwitch, "", "Lets NBD, or links with no secret or certificate, go "
     "beyond loopback. Such links stay plain even if clients need a login.",
     {.reload = xseg::Reload::kRestart}}}};
}

// The settings that secure the links between bridges.
inline xseg::Group link_security_settings() {
  using namespace xseg::types;
  return {"Links between nodes", {"ring"}, {
    {"--secret-file", kSecretFile, "", "A secret that all nodes have, which secures their links.",
     {.reload = xseg::Reload::kFile, .restarts_to_toggle = true}},
    {"--ssl-chain-cert", kSecretFile, "", "In place of a secret: a certificate chain for the host "
     "that the others dial, in PEM.", {.in_skerry = "--ring-cert", .needs = {"ring-ca-cert"},
     .conflicts = {{"secret-file", "links are secured in one way"}}, .reload = xseg::Reload::kFile,
     .restarts_to_toggle = true}},
    {"--ssl-key", kSecretFile, "", "The key of that certificate, if it is in another file.",
     {.in_skerry = "--ring-key", .needs = {"ring-cert"}, .reload = xseg::Reload::kFile}},
    {"--ssl-ca-cert", kSecretFile, "", "The authorities that verify the other nodes.",
     {.in_skerry = "--ring-ca-cert", .needs = {"ring-cert"}, .reload = xseg::Reload::kFile}}}};
}
// clang-format on

}  // namespace net

#pragma once

#include "peers/common/net/listen_entries.hpp"
#include "xseg/settings/manifest.hpp"

namespace dns {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "An authoritative DNS server for the ring of the replicator at --next.",
    .has_one_thread = true,
    .groups = {{"DNS", {"ring"}, {
      {"--dns", text("PLACE"), net::kLoopback,
       "Answers DNS queries for the ring's nodes there, by UDP and TCP.",
       {.needs = {"dns-name"}, .socket = {.port = 53, .label = "DNS", .has_udp = true}}}}},
    {"DNS", {"dns"}, {
      {"--dns-name", text("NAME"), kRequired, "The ring's domain name, of under 200 bytes.",
       {.is_local = true}},
      {"--dns-ns", text("NAME[,...]"), "(this server, as ns under --dns-name)",
       "Hosts outside --dns-name to give in the NS records.", {.is_local = true}},
      {"--dns-ttl", number(0, 86400), "2", "The seconds for which an answer may be kept.",
       {.is_local = true}}}}}};
}
// clang-format on

}  // namespace dns

#include "peers/synapsed/settings.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <fmt/core.h>

#include "peers/synapsed/manifest.hpp"
#include "peers/synapsed/wire.hpp"
#include "xseg/command_line.hpp"

namespace synapsed {

Settings::Settings(xseg::Config given) : config(std::move(given)) {
  tls.chain_cert = config.text("ssl-chain-cert");
  tls.key = config.text("ssl-key");
  tls.ca_cert = config.text("ssl-ca-cert");
  const bool names_any = has_certificates() || !tls.key.empty() || !tls.ca_cert.empty();
  if (names_any && (!has_certificates() || tls.ca_cert.empty())) {
    throw xseg::UsageError(
        "each side of a link shows a certificate and judges the other's. Give both "
        "--ssl-chain-cert and --ssl-ca-cert.");
  }
  if (config.has("congestion-control") &&
      !tune(xseg::Fd(::socket(AF_INET, SOCK_STREAM, 0)).get())) {
    throw xseg::UsageError(
        fmt::format("the kernel refuses --congestion-control {}. Name one that is in the sysctl "
                    "net.ipv4.tcp_allowed_congestion_control.",
                    xseg::quoted(congestion_control)));
  }
  if (name.size() > wire::kNameBytes)
    throw xseg::UsageError(fmt::format("--name takes at most {} bytes", wire::kNameBytes));
  if (connect.size() > kMaxLinks)
    throw xseg::UsageError(fmt::format("--connect takes at most {} addresses", kMaxLinks));
}

void Settings::check(const net::Address& address) const {
  if (address.is_loopback() || uses_tls() || is_insecure) return;
  throw xseg::Error(
      fmt::format("{} is not a loopback address, {}", address.text(), kRiskOfPlainLinks));
}

std::pair<std::string, uint16_t> Settings::parse_target(const std::string& target) const {
  const auto [host, port] = net::Address::split(target, net::kLinkPort);
  if (host.empty()) throw xseg::Error("there is no host to connect to in " + xseg::quoted(target));
  for (const net::Address& address : net::Address::parse_ip(host, port)) check(address);
  return {host, port};
}

bool Settings::tune(int socket) const {
  // Keep the kernel's send queue short: a more urgent class cannot overtake the bytes in it.
  const int most_unsent = wire::kFrameBytes;
  // Set the algorithm, because the host's default may be BBR, whose pacing slows bursts of replies.
  return socket >= 0 &&
         ::setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &most_unsent, sizeof most_unsent) ==
             0 &&
         ::setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, congestion_control.data(),
                      static_cast<socklen_t>(congestion_control.size())) == 0;
}

}  // namespace synapsed

#include "peers/synapsed/settings.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <fmt/core.h>

#include "peers/synapsed/wire.hpp"
#include "xseg/limits.hpp"

namespace synapsed {

void Settings::add_flags(CLI::App& app) {
  xseg::set_description(app,
                        "Makes a port on another host look local. Requests that are routed to it "
                        "cross a link, and those that come by a link go to --next.");
  xseg::add_list(app, "--listen", listen, "Accept links here (the default port is 7400)")
      .takes("HOST[:PORT]");
  xseg::add_repeated(app, "--listen-fd", listeners, "A socket that is bound already");
  xseg::add_list(app, "--connect", connect, "Keep a link to here. The first is link 0")
      .takes("HOST[:PORT]");
  xseg::add_text(app, "--secret-file", secret_file, "A secret that both sides have").takes("FILE");
  xseg::add_text(app, "--ssl-chain-cert", tls.chain_cert, "This side's certificate chain, in PEM")
      .excludes("--secret-file");
  xseg::add_text(app, "--ssl-key", tls.key, "The private key, if it is not in the chain's file");
  xseg::add_text(app, "--ssl-ca-cert", tls.ca_cert, "The authorities that the other is judged by");
  files.add_flag(app);
  xseg::add_switch(app, "--insecure", is_insecure,
                   "Allow plain links beyond loopback, or where clients need a login");
  xseg::add_duration(app, "--link-timeout", timeout, xseg::limits::kLongestTimeout,
                     "Fail a link's requests after this much silence (default 3)");
  xseg::add_text(app, "--congestion-control", congestion_control,
                 "TCP's algorithm (default cubic, where the kernel allows it)");
  xseg::add_text(app, "--name", name,
                 "Tells this side from all others that dial a host (default HOST/SEGMENT/PORT)");
  xseg::add_number(app, "-I,--max-item-size", largest_value, 1024, xseg::limits::kValueBytes,
                   "The largest value (default: the segment's largest, and at least 8m)", true);
}

void Settings::check() const {
  const bool names_any = has_certificates() || !tls.key.empty() || !tls.ca_cert.empty();
  if (names_any && (!has_certificates() || tls.ca_cert.empty())) {
    throw xseg::UsageError(
        "each side of a link shows a certificate and judges the other's. Give both "
        "--ssl-chain-cert and --ssl-ca-cert.");
  }
  if (timeout < std::chrono::milliseconds(wire::kShortestTimeoutMs)) {
    throw xseg::UsageError(
        fmt::format("--link-timeout must be at least {}ms", wire::kShortestTimeoutMs));
  }
  if (congestion_control && !tune(xseg::Fd(::socket(AF_INET, SOCK_STREAM, 0)).get())) {
    throw xseg::UsageError(
        fmt::format("the kernel refuses --congestion-control {}. Name one that is in the sysctl "
                    "net.ipv4.tcp_allowed_congestion_control.",
                    xseg::quoted(*congestion_control)));
  }
  if (name.size() > wire::kNameBytes)
    throw xseg::UsageError(fmt::format("--name takes at most {} bytes", wire::kNameBytes));
  if (connect.size() > kMostLinks)
    throw xseg::UsageError(fmt::format("--connect takes at most {} places", kMostLinks));
}

void Settings::check(const net::Address& address) const {
  if (address.is_loopback() || uses_tls() || is_insecure) return;
  throw xseg::Error(fmt::format(
      "{} is not a loopback address, so anyone on the way could read and change the data. Give "
      "--secret-file or certificates, or else --insecure.",
      address.text()));
}

bool Settings::tune(int socket) const {
  // What the kernel has taken can no longer be overtaken by a more urgent class.
  const int most_unsent = wire::kFrameBytes;
  // Replies come in bursts. BBR, which a host may have as its default, spreads each out by timers.
  const std::string algorithm = congestion_control.value_or("cubic");
  return socket >= 0 &&
         ::setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &most_unsent, sizeof most_unsent) ==
             0 &&
         ::setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, algorithm.data(),
                      static_cast<socklen_t>(algorithm.size())) == 0;
}

}  // namespace synapsed

#pragma once

#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "xseg/loop.hpp"

namespace net {

// The result of a name look-up: at least one address, or else an error for a log line.
struct Resolution {
  std::vector<Address> addresses;
  std::string error;
};

// Looks up the IPv4 and IPv6 addresses of a host with c-ares, and never blocks the loop on the
// network. Destroying the job cancels the look-up.
//
// Each look-up reads /etc/hosts, /etc/resolv.conf and the order of "files" and "dns" in
// /etc/nsswitch.conf again, so a change to them applies to the next one. Unlike getaddrinfo, it
// loads no other NSS module (such as mdns or myhostname), and ignores /etc/gai.conf and
// resolv.conf's options `timeout` and `attempts`.
xtypes::Xjob<Resolution> resolve_async(xseg::Loop& loop, std::string host, uint16_t port);

// The result of a look-up of SRV records: at least one "host:port", or else an error.
struct ServiceResolution {
  std::vector<std::string> targets;
  std::string error;
};

// Looks up the SRV records of a name in the DNS, in the same way. Priorities and weights are
// ignored.
xtypes::Xjob<ServiceResolution> resolve_service_async(xseg::Loop& loop, std::string name);

}  // namespace net

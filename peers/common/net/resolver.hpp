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

}  // namespace net

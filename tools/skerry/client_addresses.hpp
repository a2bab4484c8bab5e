#pragma once

#include <string>
#include <vector>

#include "peers/common/net/listen_entries.hpp"
#include "tools/skerry/config/settings.hpp"

namespace skerry {

// The addresses that memcached clients connect to, resolved from -l, -p and -s but not yet bound.
struct ClientAddresses {
  // Without -l, the address is loopback, or the wildcard if `everywhere`. Throws xseg::Error.
  ClientAddresses(const Settings& settings, bool everywhere);

  // The segment's name if there is no --name. Two servers that can run at the same time get
  // different names, even in containers that share /dev/shm.
  std::string default_segment_name() const;

  bool is_default;  // No address was given, so the server is on loopback only.
  std::vector<net::ListenEntry> listen_entries;  // Never empty.
  bool needs_login;  // Clients need a password or, on some listener, a certificate.
};

}  // namespace skerry

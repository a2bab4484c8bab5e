#pragma once

#include <string>
#include <vector>

#include "peers/common/net/listen_entries.hpp"
#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Where memcached's clients connect, from -l, -p and -s. It binds nothing.
struct ClientAddresses {
  // With no -l the address is loopback, or every one if `everywhere`. Throws xseg::Error.
  ClientAddresses(const Settings& settings, bool everywhere);

  // Two servers that can run side by side get different names, even in containers that share
  // /dev/shm.
  std::string default_segment_name() const;

  bool is_default;                       // Nothing was given, so it is only loopback.
  std::vector<net::ListenEntry> places;  // Never empty.
  bool requires_certificates;            // Some listener does.
  bool needs_login;                      // By a password, or on some listener by a certificate.
};

}  // namespace skerry

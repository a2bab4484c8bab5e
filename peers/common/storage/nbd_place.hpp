#pragma once

#include "peers/common/net/listener.hpp"

namespace storage {

// Where NBD is served. Failures throw xseg::Error.
class NbdPlace {
 public:
  // `text` is HOST, HOST:PORT, a port on loopback, or a Unix socket: a path with a slash, or one
  // after "unix:". `flag` gave it. NBD has no logins, so other hosts may reach it only if it
  // `is_insecure`.
  NbdPlace(std::string flag, const std::string& text, bool is_insecure);

  const std::vector<net::Address>& addresses() const { return addresses_; }
  bool is_path() const { return addresses_.front().is_path(); }
  // `permissions` are for a path.
  std::vector<net::Listener> bind(mode_t permissions) const;

 private:
  std::string flag_;
  std::vector<net::Address> addresses_;
};

}  // namespace storage

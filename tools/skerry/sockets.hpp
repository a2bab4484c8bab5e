#pragma once

#include "peers/common/net/places.hpp"
#include "peers/common/storage/nbd_place.hpp"
#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Where the server listens. Failures throw xseg::Error.
class Sockets {
 public:
  using Bound = net::Bound;

  // Only works out the addresses. With no -l they are loopback, or all if `everywhere`.
  Sockets(const Settings& settings, bool everywhere);

  // Whether some listener requires a client certificate.
  bool requires_certificates() const;

  // A low port may need root. A Unix socket is bound after that is given up, to be the user's.
  void bind_ports();
  void bind_paths();
  void open() const;

  const std::vector<Bound>& bound() const { return bound_; }
  const std::vector<net::Listener>& bound_for_nbd() const { return bound_for_nbd_; }
  const std::vector<net::Listener>& bound_for_ring() const { return bound_for_ring_; }
  const std::vector<net::Listener>& bound_for_dns(bool is_udp) const {
    return is_udp ? dns_udp_ : dns_tcp_;
  }
  const std::vector<net::Listener>& bound_for_http() const { return bound_for_http_; }
  // What a node of a ring publishes: where other nodes reach it, and where clients do.
  std::string ring_address() const;
  std::string client_address() const;
  // Two servers that can run side by side get different names, even in containers that share
  // /dev/shm.
  std::string segment_name() const;
  // For the start line.
  std::string description() const;
  // The clients' TCP ports, as memcached writes them to $MEMCACHED_PORT_FILENAME.
  std::string port_list() const;
  // For `stats settings`.
  std::map<std::string, std::string> shown() const;

 private:
  void refuse_overlaps() const;
  bool has_any_port() const;

  const Settings& settings_;
  bool is_default_;
  int port_;  // It may be net::kAnyPort.
  int backlog_;
  mode_t mask_;
  std::string path_;
  std::vector<net::Place> places_;
  std::vector<Bound> bound_;
  std::optional<storage::NbdPlace> nbd_;
  std::vector<net::Listener> bound_for_nbd_;
  std::vector<net::Address> ring_;
  std::vector<net::Listener> bound_for_ring_;  // The bridge listens, before the pipeline is ready.
  std::vector<net::Address> dns_;
  std::vector<net::Listener> dns_udp_;
  std::vector<net::Listener> dns_tcp_;
  std::vector<net::Address> http_;
  std::vector<net::Listener> bound_for_http_;
};

}  // namespace skerry

#pragma once

#include <list>
#include <string>

#include "peers/common/net/listener_set.hpp"

namespace skerry {

// The server sockets of all peers. `skerry` binds and keeps them, so they outlive a peer's process.
// Failures throw xseg::Error.
struct Sockets {
  // Throws if two sockets have overlapping addresses. The kernel would object only at `listen`,
  // after a node has joined its ring, and a second Unix socket would replace the first as stale.
  void refuse_overlaps() const;
  // Starts listening, except on the sockets whose peer calls `listen` itself.
  void listen(int backlog) const;

  // All addresses, for the start line. `client_note` follows those for memcached clients.
  std::string description(std::string_view client_note) const;
  // The clients' TCP ports, as memcached writes them to $MEMCACHED_PORT_FILENAME.
  std::string port_list() const;

  std::list<net::ListenerSet> sets;  // The first is for memcached's clients.
};

}  // namespace skerry

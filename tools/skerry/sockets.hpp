#pragma once

#include <list>
#include <string>

#include "peers/common/net/listener_set.hpp"

namespace skerry {

// The server sockets of all peers. `skerry` binds and keeps them, so they outlive a peer's process.
// Failures throw xseg::Error.
struct Sockets {
  // Refuses two sockets at one address. The kernel would object only at `listen`, when a node has
  // already joined its ring. And the second of two Unix sockets would take the first for abandoned.
  void refuse_overlaps() const;
  // Opens the sockets to clients, but for those that their peer opens.
  void listen(int backlog) const;

  // For the start line. `client_note` follows the addresses of memcached's clients.
  std::string description(std::string_view client_note) const;
  // The clients' TCP ports, as memcached writes them to $MEMCACHED_PORT_FILENAME.
  std::string port_list() const;

  std::list<net::ListenerSet> sets;  // The first is for memcached's clients.
};

}  // namespace skerry

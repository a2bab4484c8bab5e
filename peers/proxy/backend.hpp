// Parses the entries of --backends, and groups them into backends.

#pragma once

#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "peers/proxy/placement.hpp"

namespace proxy {

// One entry, as in twemproxy's list: "HOST:PORT[:WEIGHT] [NAME]" or "/PATH[:WEIGHT] [NAME]".
struct BackendEntry {
  // Throws xseg::UsageError.
  static BackendEntry parse(const std::string& text);

  std::string host;      // The name that a TLS certificate must have.
  std::string location;  // "host:port", "[IPv6]:port" or a path.
  BackendList::Member member;
  std::vector<net::Address> addresses{};  // Empty if its host was not found.
};

// Looks up an entry's location. It may block, so it is only for start-up. Throws xseg::Error.
std::vector<net::Address> addresses_of(const std::string& location);
// The text that identifies a backend with these addresses, whatever their order.
std::string id_of(const std::vector<net::Address>& addresses);

// One memcached server. Several entries may name the same one.
struct Backend {
  std::string host;
  std::string location;
  std::string name;                     // The first of its entries' names in sort order.
  uint64_t weight = 0;                  // The sum over its entries.
  std::vector<net::Address> addresses;  // Tried in turn. Empty if its host was not found.
  std::string id;                       // `id_of(addresses)`, or the location if there are none.
};

// Entries that have an address in common are one backend. Sets each `member.backend` to its index
// in the result.
std::vector<Backend> backends_of(std::vector<BackendEntry>& entries);

}  // namespace proxy

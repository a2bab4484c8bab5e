// From the entries of --backends to the backends that they name.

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

  std::string host;      // That a certificate must be for.
  std::string location;  // For `addresses_of`.
  BackendList::Member member;
  std::vector<net::Address> addresses{};  // Empty if its host was not found.
};

// Of "host:port", "[IPv6]:port" or a path. It may block, and throws xseg::Error.
std::vector<net::Address> addresses_of(const std::string& location);
// What a backend with these addresses is known by, whatever their order.
std::string id_of(const std::vector<net::Address>& addresses);

// One memcached, which several entries may name.
struct Backend {
  std::string host;
  std::string location;
  std::string name;                     // The first of its names in sort order.
  uint64_t weight = 0;                  // Of all its entries.
  std::vector<net::Address> addresses;  // They are tried in turn. Empty if its host was not found.
  std::string id;                       // `id_of` those, or else its place.
};

// Entries that have an address in common are one backend. Sets each `member.backend` to its index
// in the result.
std::vector<Backend> backends_of(std::vector<BackendEntry>& entries);

}  // namespace proxy

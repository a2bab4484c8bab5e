// Parses the entries of --backends, and groups them into backends.

#pragma once

#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "peers/proxy/sharing/state.hpp"

namespace proxy {

// One entry, as in twemproxy's list: "HOST:PORT[:WEIGHT] [NAME]" or "/PATH[:WEIGHT] [NAME]". Or
// one that stands for all records of a name: "dns+NAME:PORT" or "dnssrv+NAME". Any of them may end
// with "zone=ZONE".
struct BackendEntry {
  enum class Kind : uint8_t { kServer, kAddressRecords, kServiceRecords };

  // Throws xseg::UsageError.
  static BackendEntry parse(const std::string& text);

  Kind kind = Kind::kServer;
  std::string host;      // The name that a TLS certificate must have.
  std::string location;  // "host:port", "[IPv6]:port" or a path.
  BackendList::Member member;
  std::vector<net::Address> addresses{};  // Empty if its host was not found.
};

// Looks up an entry's location. It may block, so it is only for start-up. Throws xseg::Error.
std::vector<net::Address> addresses_of(const std::string& location);

// One memcached server. Several entries may name the same one.
struct Backend {
  // Describes a server of which only the location is known.
  static Backend at(const std::string& name, const std::string& location);
  // For logs and reports: its address, or its location if the address was not known at first.
  std::string label() const;

  std::string host;
  std::string location;
  std::string name;                     // The first of its entries' names in sort order.
  std::vector<net::Address> addresses;  // Tried in turn. Empty until its host is found.
};

// What a list of entries of Kind::kServer amounts to.
struct BackendConfig {
  // Entries that have an address in common are one backend. `rules` has all but the members. It
  // gets no more replicas than there are backends. Throws xseg::UsageError.
  BackendConfig(const std::vector<BackendEntry>& entries, BackendList rules);

  sharing::Proposal proposal;
  std::map<std::string, Backend> backends;  // By name.
};

}  // namespace proxy

#pragma once

#include <optional>
#include <random>

#include "peers/common/ring/topics.hpp"

namespace dns {

enum class Transport : uint8_t { kUdp, kTcp };

// Answers DNS queries about one ring, with no I/O. Its names are:
//
//   NAME                  A, AAAA and SRV of the nodes, and the SOA
//   _memcache._tcp.NAME   the same SRV, as has _memcached._tcp.NAME
//   ip-10-0-0-5.NAME      the A or AAAA of a node that has no name of its own
class Zone {
 public:
  // Throws xseg::UsageError if the name cannot be one.
  Zone(std::string_view name, uint32_t ttl, uint32_t seed);

  // While no node is in reach it answers SERVFAIL, so that resolvers ask another server.
  void set_nodes(const std::optional<ring::Directory>& directory);
  // Empty if the query deserves none.
  std::string answer(std::string_view query, Transport transport);

 private:
  struct Node {
    std::string name;  // As it is sent.
    std::string ip;    // Its 4 or 16 bytes.
    uint16_t port;
    bool is_named_here;
  };
  class Reply;

  // Returns the code of the reply.
  unsigned look_up(std::string_view name, unsigned type, Reply& reply);
  void add_addresses(Reply& reply, unsigned type, std::string_view of_name) const;
  void add_services(Reply& reply) const;
  std::string start_of_authority() const;

  std::string name_;  // As it is sent, in lower case.
  uint32_t ttl_;
  std::minstd_rand random_;
  std::optional<uint32_t> serial_;
  std::vector<Node> nodes_;
};

}  // namespace dns

#pragma once

#include <optional>
#include <random>

#include "peers/common/ring/topics.hpp"

namespace dns {

enum class Transport : uint8_t { kUdp, kTcp };

// Answers DNS queries about one ring, with no I/O. Its names are:
//
//   NAME                  A, AAAA and SRV of the nodes, the SOA and the NS
//   _memcache._tcp.NAME   the same SRV, as has _memcached._tcp.NAME
//   ip-10-0-0-5.NAME      the A or AAAA of a node that has no name of its own
//   ns.NAME               the address at which this server was asked, unless name servers are given
class Zone {
 public:
  // `name_servers` is "NAME[,...]", or empty for ns.NAME. Throws xseg::UsageError for a bad name.
  Zone(std::string_view name, std::string_view name_servers, uint32_t ttl, uint32_t seed);

  // While no node is in reach it answers SERVFAIL, so that resolvers ask another server.
  void set_nodes(const std::optional<ring::NodeDirectory>& directory);
  // Empty if the query deserves none. `own_ip` is the 4 or 16 bytes of the address that was asked.
  std::string answer(std::string_view query, Transport transport, const std::string& own_ip);

 private:
  struct Node {
    std::string name;  // As it is sent.
    std::string ip;    // Its 4 or 16 bytes.
    uint16_t port;
    bool is_named_here;
  };
  class Reply;

  // Returns the code of the reply.
  unsigned look_up(std::string_view name, unsigned type, const std::string& own_ip, Reply& reply);
  void add_addresses(Reply& reply, unsigned type, std::string_view of_name) const;
  void add_services(Reply& reply) const;
  void add_name_servers(Reply& reply, const std::string& own_ip) const;
  std::string start_of_authority() const;

  // These two are as they are sent, in lower case.
  std::string name_;
  std::vector<std::string> name_servers_;  // At least one.
  uint32_t ttl_;
  std::minstd_rand random_;
  std::optional<uint32_t> serial_;
  std::vector<Node> nodes_;
};

}  // namespace dns

#pragma once

#include <optional>
#include <random>

#include "peers/common/ring/topics.hpp"

namespace dns {

class Reply;

enum class Transport : uint8_t { kUdp, kTcp };

// Answers DNS queries about one ring. It does no I/O. The zone has these names:
//
//   NAME                  the nodes' A, AAAA and SRV records, and the SOA and NS records
//   _memcache._tcp.NAME   the same SRV records, which _memcached._tcp.NAME has too
//   ip-10-0-0-5.NAME      the A or AAAA record of a node that has no host name
//   ns.NAME               the address that the query was sent to, unless name servers are given
class Zone {
 public:
  // `name_servers` is "NAME[,...]", or empty for ns.NAME. Throws xseg::UsageError for a bad name.
  Zone(std::string_view name, std::string_view name_servers, uint32_t ttl, uint32_t seed);

  // Replaces the nodes. While none is reachable, queries get SERVFAIL, so that resolvers ask
  // another server.
  void set_nodes(const ring::NodeDirectory& directory);
  // Returns the reply to a packet, or an empty string if the packet is not a query. `own_ip` is the
  // address that the packet was sent to, as text.
  std::string answer(std::string_view query, Transport transport, const std::string& own_ip);

 private:
  struct Node {
    std::string name;
    std::string ip;
    uint16_t port;
    bool has_generated_name;  // The name is ip-....NAME, so this zone has its address.
  };

  // Adds the records that the query asks for, and returns the response code.
  unsigned look_up(Reply& reply, const std::string& own_ip);
  void add_addresses(Reply& reply) const;
  void add_services(Reply& reply) const;
  void add_soa(Reply& reply, bool is_answer) const;

  // All names are canonical: in lower case, and with a final dot.
  std::string name_;
  std::vector<std::string> name_servers_;  // At least one.
  uint32_t ttl_;
  std::minstd_rand random_;
  uint32_t serial_ = 0;
  std::vector<Node> nodes_;
};

}  // namespace dns

#include "peers/dns/zone.hpp"

#include <algorithm>
#include <set>

#include <fmt/core.h>

#include "peers/dns/message.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace dns {
namespace {

// A zone's name is shorter than this, so that a node's label still fits before it.
constexpr size_t kZoneNameLimit = 200;

// Makes a name from the settings canonical. Returns an empty string if it is not valid, has an
// escape, or is the root.
std::string plain_name(std::string_view text) {
  const bool is_plain = std::ranges::all_of(text, [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '_' || c == '.';
  });
  return is_plain && text != "." ? canonical_name(std::string(text)) : "";
}

ldns_rr_type type_of_ip(const std::string& ip) {
  return ip.find(':') == std::string::npos ? LDNS_RR_TYPE_A : LDNS_RR_TYPE_AAAA;
}

// Adds an address to the answer, if the query asks for its type.
void add_if_asked(Reply& reply, const std::string& ip) {
  if (reply.type() == type_of_ip(ip) || reply.type() == LDNS_RR_TYPE_ANY)
    reply.add(LDNS_SECTION_ANSWER, reply.name(), type_of_ip(ip), {ip});
}

}  // namespace

Zone::Zone(std::string_view name, std::string_view name_servers, uint32_t ttl, uint32_t seed)
    : name_(plain_name(name)), ttl_(ttl), random_(seed) {
  if (name_.empty() || name_.size() >= kZoneNameLimit) {
    throw xseg::UsageError(fmt::format(
        "--dns-name takes a domain name of under {} bytes, such as cache.example.com, not {}",
        kZoneNameLimit, xseg::quoted(name)));
  }
  if (name_servers.empty()) {
    name_servers_ = {"ns." + name_};
    return;
  }
  for (const std::string_view given : xseg::split_at_commas(name_servers)) {
    const std::string server = plain_name(given);
    if (server.empty() || is_within(server, name_) || is_ip(std::string(given))) {
      throw xseg::UsageError(
          "--dns-ns takes names of hosts outside --dns-name, such as node1.example.com, not " +
          xseg::quoted(given));
    }
    if (std::ranges::count(name_servers_, server) == 0) name_servers_.push_back(server);
  }
}

void Zone::set_nodes(const ring::NodeDirectory& directory) {
  nodes_.clear();
  serial_ = static_cast<uint32_t>(directory.version);
  for (const ring::NodeDirectory::Entry& entry : directory.entries) {
    std::string label = "ip-" + entry.ip;
    std::ranges::replace(label, ':', '-');
    std::ranges::replace(label, '.', '-');
    if (label.ends_with('-')) label += '0';
    const bool needs_name = is_ip(entry.host);
    const std::string name = canonical_name(needs_name ? label + '.' + name_ : entry.host);
    if (entry.is_in_reach && is_ip(entry.ip) && !name.empty())
      nodes_.push_back({name, entry.ip, entry.port, needs_name});
  }
}

std::string Zone::answer(std::string_view query, Transport transport, const std::string& own_ip) {
  if (query.size() < LDNS_HEADER_SIZE || LDNS_QR_WIRE(query.data()) != 0) return {};
  Reply reply(query, transport == Transport::kUdp, ttl_);
  const unsigned code = reply.error() != 0 ? reply.error() : look_up(reply, own_ip);
  const bool is_authoritative = code == LDNS_RCODE_NOERROR || code == LDNS_RCODE_NXDOMAIN;
  if (is_authoritative && !reply.has_answers()) add_soa(reply, false);
  return reply.finish(code, is_authoritative);
}

unsigned Zone::look_up(Reply& reply, const std::string& own_ip) {
  const std::string& name = reply.name();
  if (!is_within(name, name_)) return LDNS_RCODE_REFUSED;
  if (nodes_.empty()) return LDNS_RCODE_SERVFAIL;
  std::ranges::shuffle(nodes_, random_);
  const std::string tcp = "_tcp." + name_;
  const bool is_service = name == "_memcache." + tcp || name == "_memcached." + tcp;
  if (reply.type() == LDNS_RR_TYPE_SRV && (name == name_ || is_service)) {
    add_services(reply);
  } else if (name == name_ && reply.type() == LDNS_RR_TYPE_SOA) {
    add_soa(reply, true);
  } else if (name == name_ && reply.type() == LDNS_RR_TYPE_NS) {
    for (const std::string& server : name_servers_)
      reply.add(LDNS_SECTION_ANSWER, name, LDNS_RR_TYPE_NS, {server});
    // A node does not know which other nodes serve DNS. So by default they all share one name, and
    // each gives its own address for it.
    if (is_within(name_servers_.front(), name_))
      reply.add(LDNS_SECTION_ADDITIONAL, name_servers_.front(), type_of_ip(own_ip), {own_ip});
  } else if (name == name_ || std::ranges::count(nodes_, name, &Node::name) != 0) {
    add_addresses(reply);
  } else if (name == name_servers_.front()) {
    add_if_asked(reply, own_ip);
  } else if (name != tcp && !is_service) {
    return LDNS_RCODE_NXDOMAIN;
  }
  return LDNS_RCODE_NOERROR;
}

// Adds the addresses of all nodes for the zone's own name, and otherwise of the nodes that have the
// name. Nodes may share a host, and a record must not appear twice.
void Zone::add_addresses(Reply& reply) const {
  std::set<std::string_view> added;
  for (const Node& node : nodes_) {
    if ((reply.name() == name_ || reply.name() == node.name) && added.insert(node.ip).second)
      add_if_asked(reply, node.ip);
  }
}

// Adds an SRV record for each node, with priority 0 and weight 1, and the addresses of the
// generated names.
void Zone::add_services(Reply& reply) const {
  for (const Node& node : nodes_) {
    reply.add(LDNS_SECTION_ANSWER, reply.name(), LDNS_RR_TYPE_SRV,
              {"0", "1", std::to_string(node.port), node.name});
  }
  std::set<std::string_view> added;
  for (const Node& node : nodes_) {
    if (node.has_generated_name && added.insert(node.name).second)
      reply.add(LDNS_SECTION_ADDITIONAL, node.name, type_of_ip(node.ip), {node.ip});
  }
}

// No secondary server copies the zone, so only the last of the SOA's times matters: how long a
// resolver may cache a negative answer.
void Zone::add_soa(Reply& reply, bool is_answer) const {
  reply.add(is_answer ? LDNS_SECTION_ANSWER : LDNS_SECTION_AUTHORITY, name_, LDNS_RR_TYPE_SOA,
            {name_servers_.front(), "hostmaster." + name_, std::to_string(serial_), "3600", "600",
             "86400", std::to_string(ttl_)});
}

}  // namespace dns

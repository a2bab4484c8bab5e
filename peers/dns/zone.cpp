#include "peers/dns/zone.hpp"

#include <arpa/inet.h>
#include <arpa/nameser.h>

#include <algorithm>
#include <array>
#include <set>

#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace dns {
namespace {

using namespace std::string_literals;

// No path splits a datagram of this size.
constexpr size_t kLargestDatagram = 1232;
// It leaves room for a node's label.
constexpr size_t kLongestZone = 200;
constexpr size_t kOptionBytes = 11;
constexpr std::string_view kTheQuestion = "\xc0\x0c";

std::string be16(size_t number) {
  return {static_cast<char>(number >> 8), static_cast<char>(number)};
}
std::string be32(uint32_t number) { return be16(number >> 16) + be16(number); }

// As it is sent, in lower case. Empty if the text is no name.
std::string packed(const std::string& text) {
  std::array<unsigned char, NS_MAXCDNAME> bytes{};
  if (::ns_name_pton(text.c_str(), bytes.data(), bytes.size()) < 0) return {};
  std::string name(reinterpret_cast<const char*>(bytes.data()), 1);
  for (size_t at = 0; bytes.at(at) != 0; at += 1U + bytes.at(at)) {
    name.append(reinterpret_cast<const char*>(&bytes.at(at + 1)), 1U + bytes.at(at));
  }
  // No label is so long that its size is a letter.
  for (char& c : name) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return name;
}

// The same for a user's name of a host or a zone, which has no escapes and is not the root.
std::string packed_if_plain(std::string_view text) {
  const bool is_plain = std::ranges::all_of(text, [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '_' || c == '.';
  });
  const std::string name = packed(std::string(text));
  return is_plain && name.size() > 1 ? name : "";
}

std::string under(const std::string& label, const std::string& name) {
  return static_cast<char>(label.size()) + label + name;
}

bool is_within(std::string_view name, std::string_view zone) {
  while (name.size() > zone.size()) name.remove_prefix(1U + static_cast<uint8_t>(name.front()));
  return name == zone;
}

// Empty if the text is no IP address.
std::string bytes_of_ip(const std::string& text) {
  std::array<char, NS_IN6ADDRSZ> bytes{};
  if (::inet_pton(AF_INET, text.c_str(), bytes.data()) == 1) return {bytes.data(), NS_INADDRSZ};
  if (::inet_pton(AF_INET6, text.c_str(), bytes.data()) == 1) return {bytes.data(), NS_IN6ADDRSZ};
  return {};
}

unsigned type_of_ip(const std::string& bytes) {
  return bytes.size() == NS_INADDRSZ ? ns_t_a : ns_t_aaaa;
}

struct Query {
  unsigned code = ns_r_noerror;  // Unless it is so, nothing is looked up.
  std::string_view question{};
  std::string name{};
  unsigned type = 0;
  std::optional<size_t> datagram_size{};  // If it has EDNS.
};

Query read_query(std::string_view bytes) {
  const auto* const start = reinterpret_cast<const unsigned char*>(bytes.data());
  ns_msg message;
  ns_rr record;
  if (::ns_initparse(start, static_cast<int>(bytes.size()), &message) != 0) return {ns_r_formerr};
  if (::ns_msg_getflag(message, ns_f_opcode) != ns_o_query) return {ns_r_notimpl};
  if (ns_msg_count(message, ns_s_qd) != 1 || ::ns_parserr(&message, ns_s_qd, 0, &record) != 0) {
    return {ns_r_formerr};
  }
  Query query{.name = packed(record.name), .type = record.type};
  const unsigned char* end = start + NS_HFIXEDSZ;
  ::ns_name_skip(&end, start + bytes.size());
  // The reply points at the name, so that has to be whole.
  if (static_cast<size_t>(end - start) != NS_HFIXEDSZ + query.name.size()) return {ns_r_formerr};
  query.question = bytes.substr(NS_HFIXEDSZ, query.name.size() + NS_QFIXEDSZ);
  if (record.rr_class != ns_c_in || query.type == ns_t_axfr || query.type == ns_t_ixfr)
    query.code = ns_r_refused;
  for (int index = 0; index < ns_msg_count(message, ns_s_ar); ++index) {
    if (::ns_parserr(&message, ns_s_ar, index, &record) != 0) return {ns_r_formerr};
    if (record.type != ns_t_opt) continue;
    if (query.datagram_size) return {ns_r_formerr};
    query.datagram_size = std::clamp<size_t>(record.rr_class, NS_PACKETSZ, kLargestDatagram);
    if ((record.ttl >> 16 & 0xff) != 0) query.code = ns_r_badvers;
  }
  return query;
}

}  // namespace

// Its sections are filled in order. It is cut short where the next record does not fit.
class Zone::Reply {
 public:
  Reply(size_t room, uint32_t ttl) : room_(room), ttl_(ttl) {}

  void add(ns_sect section, std::string_view name, unsigned type, const std::string& data) {
    const std::string record =
        std::string(name) + be16(type) + be16(ns_c_in) + be32(ttl_) + be16(data.size()) + data;
    if (is_cut_short || record.size() > room_ - records.size()) {
      is_cut_short |= section != ns_s_ar;
      return;
    }
    records += record;
    ++counts.at(section);
  }

  std::string records;
  std::array<size_t, ns_s_max> counts{};
  bool is_cut_short = false;

 private:
  size_t room_;
  uint32_t ttl_;
};

Zone::Zone(std::string_view name, std::string_view name_servers, uint32_t ttl, uint32_t seed)
    : name_(packed_if_plain(name)), ttl_(ttl), random_(seed) {
  if (name_.empty() || name_.size() > kLongestZone) {
    throw xseg::UsageError("--dns-name takes a domain name of under " +
                           std::to_string(kLongestZone) +
                           " bytes, such as cache.example.com, not " + xseg::quoted(name));
  }
  if (name_servers.empty()) {
    name_servers_ = {under("ns", name_)};
    return;
  }
  for (const std::string_view given : xseg::split_at_commas(name_servers)) {
    const std::string server = packed_if_plain(given);
    if (server.empty() || is_within(server, name_) || !bytes_of_ip(std::string(given)).empty()) {
      throw xseg::UsageError(
          "--dns-ns takes names of hosts outside --dns-name, such as node1.example.com, not " +
          xseg::quoted(given));
    }
    if (std::ranges::count(name_servers_, server) == 0) name_servers_.push_back(server);
  }
}

void Zone::set_nodes(const std::optional<ring::NodeDirectory>& directory) {
  nodes_.clear();
  serial_ = directory ? std::optional(static_cast<uint32_t>(directory->version)) : std::nullopt;
  if (!directory) return;
  for (const ring::NodeDirectory::Entry& entry : directory->entries) {
    std::string label = "ip-" + entry.ip;
    std::ranges::replace_if(
        label, [](char c) { return c == '.' || c == ':'; }, '-');
    if (label.ends_with('-')) label += '0';
    const bool is_named_here = !bytes_of_ip(entry.host).empty();
    Node node{is_named_here ? under(label, name_) : packed(entry.host), bytes_of_ip(entry.ip),
              entry.port, is_named_here};
    if (entry.is_in_reach && !node.ip.empty() && !node.name.empty())
      nodes_.push_back(std::move(node));
  }
}

std::string Zone::answer(std::string_view query, Transport transport, const std::string& own_ip) {
  if (query.size() < NS_HFIXEDSZ || (query[2] & 0x80) != 0) return {};
  const Query asked = read_query(query);
  const size_t size =
      transport == Transport::kTcp ? NS_MAXMSG : asked.datagram_size.value_or(NS_PACKETSZ);
  Reply reply(size - NS_HFIXEDSZ - asked.question.size() - (asked.datagram_size ? kOptionBytes : 0),
              ttl_);
  const unsigned code =
      asked.code != ns_r_noerror ? asked.code : look_up(asked.name, asked.type, own_ip, reply);
  const bool is_authoritative = code == ns_r_noerror || code == ns_r_nxdomain;
  if (is_authoritative && reply.counts[ns_s_an] == 0 && !reply.is_cut_short) {
    reply.add(ns_s_ns, name_, ns_t_soa, start_of_authority());
  }
  if (asked.datagram_size) {
    reply.records +=
        "\0"s + be16(ns_t_opt) + be16(kLargestDatagram) + be32(code >> 4 << 24) + be16(0);
    ++reply.counts[ns_s_ar];
  }
  // The opcode, and whether recursion was desired, are as in the query.
  const unsigned flags = 0x80U | (static_cast<uint8_t>(query[2]) & 0x79U) |
                         (is_authoritative ? 4 : 0) |
                         (reply.is_cut_short && transport == Transport::kUdp ? 2 : 0);
  return std::string(query.substr(0, 2)) + be16(flags << 8 | (code & 15)) +
         be16(asked.question.empty() ? 0 : 1) + be16(reply.counts[ns_s_an]) +
         be16(reply.counts[ns_s_ns]) + be16(reply.counts[ns_s_ar]) + std::string(asked.question) +
         reply.records;
}

unsigned Zone::look_up(std::string_view name, unsigned type, const std::string& own_ip,
                       Reply& reply) {
  if (!is_within(name, name_)) return ns_r_refused;
  if (nodes_.empty()) return ns_r_servfail;
  std::ranges::shuffle(nodes_, random_);
  const std::string tcp = under("_tcp", name_);
  const bool is_service = name == under("_memcache", tcp) || name == under("_memcached", tcp);
  if (type == ns_t_srv && (name == name_ || is_service)) {
    add_services(reply);
  } else if (name == name_ && type == ns_t_soa) {
    reply.add(ns_s_an, kTheQuestion, type, start_of_authority());
  } else if (name == name_ && type == ns_t_ns) {
    add_name_servers(reply, own_ip);
  } else if (name == name_) {
    add_addresses(reply, type, {});
  } else if (std::ranges::count(nodes_, name, &Node::name) != 0) {
    add_addresses(reply, type, name);
  } else if (name == name_servers_.front()) {
    if (type == type_of_ip(own_ip) || type == ns_t_any)
      reply.add(ns_s_an, kTheQuestion, type_of_ip(own_ip), own_ip);
  } else if (name != tcp && !is_service) {
    return ns_r_nxdomain;
  }
  return ns_r_noerror;
}

// Of all nodes, or of those with one name. Nodes may share a host, and a set has no record twice.
void Zone::add_addresses(Reply& reply, unsigned type, std::string_view of_name) const {
  std::set<std::string_view> given;
  for (const Node& node : nodes_) {
    if ((type == type_of_ip(node.ip) || type == ns_t_any) &&
        (of_name.empty() || node.name == of_name) && given.insert(node.ip).second) {
      reply.add(ns_s_an, kTheQuestion, type_of_ip(node.ip), node.ip);
    }
  }
}

void Zone::add_services(Reply& reply) const {
  for (const Node& node : nodes_) {
    reply.add(ns_s_an, kTheQuestion, ns_t_srv, be16(0) + be16(1) + be16(node.port) + node.name);
  }
  std::set<std::string_view> given;
  for (const Node& node : nodes_) {
    if (node.is_named_here && given.insert(node.name).second) {
      reply.add(ns_s_ar, node.name, type_of_ip(node.ip), node.ip);
    }
  }
}

// A node does not know which others answer DNS. So all share one name, and each gives its own
// address for it.
void Zone::add_name_servers(Reply& reply, const std::string& own_ip) const {
  for (const std::string& server : name_servers_) reply.add(ns_s_an, kTheQuestion, ns_t_ns, server);
  const std::string& first = name_servers_.front();
  if (is_within(first, name_)) reply.add(ns_s_ar, first, type_of_ip(own_ip), own_ip);
}

// Nothing copies the zone, so only the last of its times matters: how long a "no" may be kept.
std::string Zone::start_of_authority() const {
  return name_servers_.front() + under("hostmaster", name_) + be32(serial_.value_or(0)) +
         be32(3600) + be32(600) + be32(86400) + be32(ttl_);
}

}  // namespace dns

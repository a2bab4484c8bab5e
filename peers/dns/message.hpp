#pragma once

// DNS names and packets, which ldns parses and builds. Names and addresses are passed as text.

// Without this, ldns defines `bool`, `true` and `false` as macros.
#define HAVE_STDBOOL_H
#include <ldns/ldns.h>

#include <memory>
#include <string>
#include <string_view>

namespace dns {

// Owns what ldns has allocated, and frees it with `kFree`.
template <typename T, auto kFree>
using Owned = std::unique_ptr<T, std::integral_constant<decltype(kFree), kFree>>;

// The largest reply by UDP to a client that has EDNS. No network path fragments this size.
constexpr size_t kLargestDatagram = 1232;

// Returns the name in lower case and with a final dot, or an empty string if it is not valid.
std::string canonical_name(const std::string& text);
// Whether `name` is `zone` or a subdomain of it. Both must be canonical.
bool is_within(const std::string& name, const std::string& zone);
// Whether the text is an IPv4 or IPv6 address.
bool is_ip(const std::string& text);

// The reply to one query, while it is being built. Any bytes are safe as the query.
class Reply {
 public:
  // Parses the query, which must be at least as long as a header. Records will have this `ttl`.
  Reply(std::string_view query, bool is_udp, uint32_t ttl);

  // The response code for a query that is malformed or not supported. Otherwise zero, and then
  // `name` and `type` say what the query asks for. The name is canonical.
  unsigned error() const { return error_; }
  const std::string& name() const { return name_; }
  ldns_rr_type type() const { return type_; }

  // Appends a record. `fields` are its data as a zone file has them, and must be valid. A record
  // that does not fit is left out. Unless it is only an additional record, so are all later ones,
  // and a reply by UDP is marked as truncated.
  void add(ldns_pkt_section section, const std::string& owner, ldns_rr_type type,
           std::initializer_list<std::string> fields);
  bool has_answers() const { return ldns_pkt_ancount(packet_.get()) != 0; }
  // Returns the packet to send, with this response code.
  std::string finish(unsigned code, bool is_authoritative);

 private:
  unsigned parse(const uint8_t* wire, size_t size);

  Owned<ldns_pkt, ldns_pkt_free> packet_{ldns_pkt_new()};
  bool is_udp_;
  uint32_t ttl_;
  unsigned error_;
  std::string name_;
  ldns_rr_type type_{};
  size_t space_ = 0;  // The bytes that are left for records.
  bool is_truncated_ = false;
};

}  // namespace dns

#include "peers/dns/message.hpp"

#include <algorithm>
#include <cstdlib>
#include <vector>

namespace dns {
namespace {

using Field = Owned<ldns_rdf, ldns_rdf_deep_free>;
using Record = Owned<ldns_rr, ldns_rr_free>;

// ldns follows up to 65,535 compression pointers for each name, so the names need a bound.
constexpr int kMaxRecordsInQuery = 16;
constexpr unsigned kRcodeBadvers = 16;  // The query's EDNS version is not supported.
constexpr size_t kOptRecordBytes = 11;
constexpr size_t kPointerBytes = 2;
constexpr size_t kTtlAndLengthBytes = 6;

std::string canonical_text(const ldns_rdf* name) {
  const Field lower(ldns_rdf_clone(name));
  ldns_dname2canonical(lower.get());
  return Owned<char, std::free>(ldns_rdf2str(lower.get())).get();
}

// Reads the record at `at`, and moves `at` past it. Returns null if the record is malformed.
//
// A record's data is skipped, since no answer depends on it. `ldns_wire2pkt` would decode it, which
// takes memory that grows with the square of its size, and would leak a repeated TSIG record.
Record read_record(const uint8_t* wire, size_t size, size_t& at, bool is_question) {
  ldns_rr* parsed = nullptr;
  ldns_wire2rr(&parsed, wire, size, &at, LDNS_SECTION_QUESTION);
  Record record(parsed);
  if (!record || is_question) return record;
  if (at + kTtlAndLengthBytes > size) return nullptr;
  ldns_rr_set_ttl(parsed, ldns_read_uint32(wire + at));
  at += kTtlAndLengthBytes + ldns_read_uint16(wire + at + 4);
  return record;
}

}  // namespace

std::string canonical_name(const std::string& text) {
  const Field name(ldns_dname_new_frm_str(text.c_str()));
  return name ? canonical_text(name.get()) : "";
}

bool is_within(const std::string& name, const std::string& zone) {
  const Field child(ldns_dname_new_frm_str(name.c_str()));
  const Field parent(ldns_dname_new_frm_str(zone.c_str()));
  return name == zone || (child && ldns_dname_is_subdomain(child.get(), parent.get()));
}

bool is_ip(const std::string& text) {
  return Field(ldns_rdf_new_frm_str(LDNS_RDF_TYPE_A, text.c_str())) ||
         Field(ldns_rdf_new_frm_str(LDNS_RDF_TYPE_AAAA, text.c_str()));
}

Reply::Reply(std::string_view query, bool is_udp, uint32_t ttl) : is_udp_(is_udp), ttl_(ttl) {
  const auto* const wire = reinterpret_cast<const uint8_t*>(query.data());
  ldns_pkt_set_id(packet_.get(), LDNS_ID_WIRE(wire));
  ldns_pkt_set_qr(packet_.get(), true);
  ldns_pkt_set_opcode(packet_.get(), static_cast<ldns_pkt_opcode>(LDNS_OPCODE_WIRE(wire)));
  ldns_pkt_set_rd(packet_.get(), LDNS_RD_WIRE(wire) != 0);
  error_ = parse(wire, query.size());
}

// Returns the value for `error`. Unless that is FORMERR or NOTIMP, the reply gets the question as
// it was spelt, and an OPT record if the query has one.
unsigned Reply::parse(const uint8_t* wire, size_t size) {
  const int first_additional = LDNS_QDCOUNT(wire) + LDNS_ANCOUNT(wire) + LDNS_NSCOUNT(wire);
  const int count = first_additional + LDNS_ARCOUNT(wire);
  if (count > kMaxRecordsInQuery) return LDNS_RCODE_FORMERR;
  Record question;
  std::vector<Record> opts;
  size_t at = LDNS_HEADER_SIZE;
  size_t question_end = 0;
  for (int index = 0; index < count; ++index) {
    Record record = read_record(wire, size, at, index < LDNS_QDCOUNT(wire));
    if (!record) return LDNS_RCODE_FORMERR;
    if (index == 0) {
      question = std::move(record);
      question_end = at;
    } else if (index >= first_additional && ldns_rr_get_type(record.get()) == LDNS_RR_TYPE_OPT) {
      opts.push_back(std::move(record));
    }
  }
  if (at != size) return LDNS_RCODE_FORMERR;
  if (LDNS_OPCODE_WIRE(wire) != LDNS_PACKET_QUERY) return LDNS_RCODE_NOTIMPL;
  if (LDNS_QDCOUNT(wire) != 1 || opts.size() > 1) return LDNS_RCODE_FORMERR;
  const ldns_rdf* const name = ldns_rr_owner(question.get());
  // The first name of a packet has no earlier one to point at, so it must not be compressed. Its
  // type and class take four bytes.
  if (question_end != LDNS_HEADER_SIZE + ldns_rdf_size(name) + 4) return LDNS_RCODE_FORMERR;

  name_ = canonical_text(name);
  type_ = ldns_rr_get_type(question.get());
  const bool is_served = ldns_rr_get_class(question.get()) == LDNS_RR_CLASS_IN &&
                         type_ != LDNS_RR_TYPE_AXFR && type_ != LDNS_RR_TYPE_IXFR;
  ldns_pkt_push_rr(packet_.get(), LDNS_SECTION_QUESTION, question.release());
  // An OPT record has the client's largest datagram in its class, and its EDNS version in its TTL.
  const size_t offered = opts.empty() ? 0 : size_t{ldns_rr_get_class(opts[0].get())};
  space_ = is_udp_ ? std::clamp<size_t>(offered, LDNS_MIN_BUFLEN, kLargestDatagram) : UINT16_MAX;
  space_ -= question_end + opts.size() * kOptRecordBytes;
  if (!opts.empty()) ldns_pkt_set_edns_udp_size(packet_.get(), kLargestDatagram);
  if (!opts.empty() && (ldns_rr_ttl(opts[0].get()) >> 16 & 0xff) != 0) return kRcodeBadvers;
  return is_served ? LDNS_RCODE_NOERROR : LDNS_RCODE_REFUSED;
}

void Reply::add(ldns_pkt_section section, const std::string& owner, ldns_rr_type type,
                std::initializer_list<std::string> fields) {
  if (is_truncated_) return;
  Record record(ldns_rr_new_frm_type(type));
  ldns_rr_set_owner(record.get(), ldns_dname_new_frm_str(owner.c_str()));
  ldns_rr_set_ttl(record.get(), ttl_);
  const ldns_rr_descriptor* const format = ldns_rr_descript(static_cast<uint16_t>(type));
  for (size_t index = 0; const std::string& text : fields) {
    const ldns_rdf_type field_type = ldns_rr_descriptor_field_type(format, index);
    ldns_rr_set_rdf(record.get(), ldns_rdf_new_frm_str(field_type, text.c_str()), index++);
  }
  // ldns writes the question's name as a pointer. It may compress other names too, which only
  // makes the packet smaller than is counted here.
  size_t bytes = ldns_rr_uncompressed_size(record.get());
  if (owner == name_) bytes -= ldns_rdf_size(ldns_rr_owner(record.get())) - kPointerBytes;
  if (bytes > space_) {
    is_truncated_ = section != LDNS_SECTION_ADDITIONAL;
    return;
  }
  space_ -= bytes;
  ldns_pkt_push_rr(packet_.get(), section, record.release());
}

std::string Reply::finish(unsigned code, bool is_authoritative) {
  ldns_pkt_set_aa(packet_.get(), is_authoritative);
  ldns_pkt_set_tc(packet_.get(), is_truncated_ && is_udp_);
  ldns_pkt_set_rcode(packet_.get(), static_cast<uint8_t>(code & 15));
  ldns_pkt_set_edns_extended_rcode(packet_.get(), static_cast<uint8_t>(code >> 4));
  uint8_t* wire = nullptr;
  size_t size = 0;
  ldns_pkt2wire(&wire, packet_.get(), &size);
  return {Owned<char, std::free>(reinterpret_cast<char*>(wire)).get(), size};
}

}  // namespace dns

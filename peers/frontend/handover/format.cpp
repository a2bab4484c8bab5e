#include "peers/frontend/handover/format.hpp"

#include <messages.pb.cc>  // Generated from messages.proto. Only this file needs protobuf.
#include <utility>

#include "peers/common/bytes/layout.hpp"

namespace frontend::handover {
namespace {

struct Header {
  uint32_t version;
  uint32_t body_size;
};
static_assert(sizeof(Header) == 8 && offsetof(Header, version) == 0);

constexpr std::string_view kMalformed = "its message is malformed";

std::optional<Message> decode(const std::string& body) {
  wire::Message parsed;
  if (!parsed.ParseFromString(body) || parsed.kind() < static_cast<uint32_t>(Message::Kind::kAck) ||
      parsed.kind() > static_cast<uint32_t>(Message::Kind::kConnection)) {
    return std::nullopt;
  }
  Message message{static_cast<Message::Kind>(parsed.kind())};
  for (const wire::Change& change : parsed.changes())
    message.changes[change.name()] = {change.value(), change.time_ns()};
  const wire::Snapshot& from = parsed.snapshot();
  const net::Dialect chosen = from.is_binary() ? net::Dialect::kBinary : net::Dialect::kAscii;
  const net::Dialect dialect = from.has_is_binary() ? chosen : net::Dialect::kNegotiating;
  message.snapshot = {{dialect, from.is_logged_in(), from.to_discard()},
                      from.is_closing(),
                      from.last_active(),
                      from.input(),
                      from.output()};
  Identity& identity = message.snapshot.identity;
  identity.user = from.user();
  from.digest().copy(reinterpret_cast<char*>(identity.digest.data()), identity.digest.size());
  message.snapshot.counts = {from.commands(), from.errors(), from.bytes_read(),
                             from.bytes_written()};
  message.snapshot.watches = {from.watched_kinds(), from.last_gid(), from.eviction_cursor()};
  return message;
}

void fill(wire::Snapshot& to, const ConnectionSnapshot& from) {
  if (from.codec.dialect != net::Dialect::kNegotiating)
    to.set_is_binary(from.codec.dialect == net::Dialect::kBinary);
  to.set_is_logged_in(from.codec.is_logged_in);
  to.set_to_discard(from.codec.to_discard);
  to.set_is_closing(from.is_closing);
  to.set_last_active(from.last_active);
  to.set_input(from.input);
  to.set_output(from.output);
  to.set_commands(from.counts.commands);
  to.set_errors(from.counts.errors);
  to.set_bytes_read(from.counts.bytes_read);
  to.set_bytes_written(from.counts.bytes_written);
  to.set_watched_kinds(from.watches.kinds);
  to.set_last_gid(from.watches.last_gid);
  to.set_eviction_cursor(from.watches.eviction_cursor);
  if (from.identity == Identity()) return;
  to.set_user(from.identity.user);
  to.set_digest(std::string(bytes::bytes_of(from.identity.digest)));
}

}  // namespace

std::string encode(const Message& message) {
  wire::Message fields;
  fields.set_kind(static_cast<uint32_t>(message.kind));
  for (const auto& [name, change] : message.changes) {
    wire::Change& added = *fields.add_changes();
    added.set_name(name);
    added.set_value(change.value);
    added.set_time_ns(change.time_ns);
  }
  if (message.kind == Message::Kind::kConnection)
    fill(*fields.mutable_snapshot(), message.snapshot);
  std::string body = fields.SerializeAsString();
  const Header header{kVersion, static_cast<uint32_t>(body.size())};
  return std::move(body.insert(0, bytes::bytes_of(header)));
}

std::optional<Message> Decoder::add(std::string_view packet) {
  if (error_.empty() && missing_ == 0) {
    Header header{.version = kVersion, .body_size = 0};
    const size_t size = packet.copy(reinterpret_cast<char*>(&header), sizeof header);
    if (size < sizeof header) error_ = kMalformed;
    if (header.version != kVersion) error_ = "it speaks another version";
    packet.remove_prefix(size);
    missing_ = header.body_size;
  }
  if (error_.empty() && packet.size() > missing_) error_ = kMalformed;
  if (!error_.empty()) return std::nullopt;
  body_ += packet;
  missing_ -= packet.size();
  if (missing_ != 0) return std::nullopt;
  std::optional<Message> message = decode(std::exchange(body_, {}));
  if (!message) error_ = kMalformed;
  return message;
}

}  // namespace frontend::handover

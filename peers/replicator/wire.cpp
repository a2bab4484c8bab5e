#include "peers/replicator/wire.hpp"

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"
#include "peers/common/items/states.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/replicator/logic/node_state.hpp"
#include "xseg/os/error.hpp"

namespace replicator::wire {
namespace {

using U32 = boost::endian::little_uint32_t;
using U64 = boost::endian::little_uint64_t;

struct PackedSender {
  U64 ring;
  U32 version;
  U64 token;
  U64 flush_due;
  U64 flush_delayed;
  U64 prefix_round;
  U64 prefix_digest;
  uint8_t address_size;
};
static_assert(sizeof(PackedSender) == 53);

// The start of a message. The sender's address follows, then any prefixes as a KeyList, and then
// any list as JSON.
struct PackedMessage {
  uint8_t format;
  uint8_t kind;
  uint8_t asks_for_count;
  uint8_t is_overloaded;
  PackedSender sender;
  U64 requested_at_ns;
  U64 number;
  U64 items;
  U64 used;
  U64 limit;
  U64 rate;
  U32 pending_prefixes;
  U32 prefix_bytes;
};
static_assert(sizeof(PackedMessage) == 113);

// The end of a batch. The sender's address comes just before it.
struct PackedBatchHeader {
  PackedSender sender;
  U64 receiver;
  U64 number;
  U64 cursor;
  uint8_t stream;
  uint8_t kind;
  uint8_t format;
};
static_assert(sizeof(PackedBatchHeader) == 80 &&
              sizeof(PackedBatchHeader) + UINT8_MAX <= kMaxBatchHeader);

PackedSender packed(const Sender& sender) {
  return {sender.ring,
          static_cast<uint32_t>(sender.version),
          sender.token,
          sender.flushes.due,
          sender.flushes.delayed.number,
          sender.prefixes.round,
          sender.prefixes.digest,
          static_cast<uint8_t>(sender.address.size())};
}

Sender unpacked(const PackedSender& sender, std::string_view address) {
  return {sender.ring,  sender.version,       {sender.flush_due, {sender.flush_delayed}},
          sender.token, std::string(address), {sender.prefix_round, sender.prefix_digest}};
}

}  // namespace

std::string bytes_of(const Message& message, std::string_view list) {
  const NodeLoad& load = message.load;
  items::KeyList prefixes;
  for (const std::string& prefix : message.prefixes) prefixes.add(prefix);
  const PackedMessage header{.format = kFormat,
                             .kind = static_cast<uint8_t>(message.kind),
                             .asks_for_count = message.asks_for_count,
                             .is_overloaded = load.is_overloaded,
                             .sender = packed(message.sender),
                             .requested_at_ns = static_cast<uint64_t>(message.requested_at.count()),
                             .number = message.number,
                             .items = load.items,
                             .used = load.usage.used,
                             .limit = load.usage.limit,
                             .rate = load.rate,
                             .pending_prefixes = static_cast<uint32_t>(load.usage.pending_prefixes),
                             .prefix_bytes = static_cast<uint32_t>(prefixes.bytes().size())};
  return std::string(bytes::bytes_of(header))
      .append(message.sender.address)
      .append(prefixes.bytes())
      .append(list);
}

void append(std::string& batch, const BatchHeader& header) {
  const PackedBatchHeader trailer{.sender = packed(header.sender),
                                  .receiver = header.receiver,
                                  .number = header.number,
                                  .cursor = header.cursor,
                                  .stream = static_cast<uint8_t>(header.stream),
                                  .kind = static_cast<uint8_t>(header.kind),
                                  .format = kFormat};
  batch.append(header.sender.address).append(bytes::bytes_of(trailer));
}

std::optional<Message> message_in(std::string_view bytes, Version known) {
  if (bytes.size() < sizeof(PackedMessage)) return std::nullopt;
  const auto header = bytes::read<PackedMessage>(bytes);
  bytes.remove_prefix(sizeof header);
  if (header.format != kFormat || header.kind > static_cast<uint8_t>(Message::Kind::kPrefixes) ||
      size_t{header.sender.address_size} + header.prefix_bytes > bytes.size() ||
      header.sender.prefix_round > PrefixState::kLastRound || header.requested_at_ns >> 62 != 0) {
    return std::nullopt;
  }
  Message message{.kind = static_cast<Message::Kind>(header.kind),
                  .sender = unpacked(header.sender, bytes.substr(0, header.sender.address_size)),
                  .requested_at = Time(static_cast<int64_t>(header.requested_at_ns)),
                  .number = header.number,
                  .asks_for_count = header.asks_for_count != 0,
                  .load = {header.items,
                           {header.used, header.limit, header.pending_prefixes},
                           header.rate,
                           header.is_overloaded != 0}};
  bytes.remove_prefix(header.sender.address_size);
  items::KeyList::read(bytes.substr(0, header.prefix_bytes), [&](std::string_view prefix) {
    message.prefixes.emplace_back(prefix);
    return message.prefixes.size() < PrefixState::kMostPrefixes;
  });
  bytes.remove_prefix(header.prefix_bytes);
  if (bytes.empty() || message.sender.version <= known) return message;
  try {
    message.list = std::make_shared<const ring::List>(ring::list_from_json(bytes, "a message"));
  } catch (const xseg::Error&) {
    return std::nullopt;
  }
  return message.list->ring == message.sender.ring ? std::optional(message) : std::nullopt;
}

std::optional<BatchHeader> batch_header_in(std::string_view batch) {
  if (batch.size() < sizeof(PackedBatchHeader)) return std::nullopt;
  const auto trailer =
      bytes::read<PackedBatchHeader>(batch, batch.size() - sizeof(PackedBatchHeader));
  batch.remove_suffix(sizeof trailer);
  if (trailer.format != kFormat || trailer.kind > static_cast<uint8_t>(BatchKind::kKeys) ||
      trailer.stream >= kStreamKinds || trailer.sender.address_size > batch.size()) {
    return std::nullopt;
  }
  return BatchHeader{
      unpacked(trailer.sender, batch.substr(batch.size() - trailer.sender.address_size)),
      trailer.receiver,
      trailer.number,
      static_cast<StreamKind>(trailer.stream),
      static_cast<BatchKind>(trailer.kind),
      trailer.cursor};
}

}  // namespace replicator::wire

#include "peers/replicator/wire.hpp"

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"
#include "peers/common/ring/list_json.hpp"
#include "xseg/os/error.hpp"

namespace replicator::wire {
namespace {

using U32 = boost::endian::little_uint32_t;
using U64 = boost::endian::little_uint64_t;

struct PackedStamp {
  U64 ring;
  U32 version;
  U64 sender;
  U64 flush_due;
  U64 flush_planned;
  uint8_t address_size;
};
static_assert(sizeof(PackedStamp) == 37);

// The sender's address follows it, and then any list.
struct PackedMessage {
  uint8_t format;
  uint8_t kind;
  uint8_t asks_for_count;
  uint8_t is_pressed;
  PackedStamp stamp;
  U64 asked_at_ns;
  U64 call;
  U64 items;
  U64 used;
  U64 limit;
  U64 rate;
};
static_assert(sizeof(PackedMessage) == 89);

// It ends a parcel, after the sender's address.
struct PackedLabel {
  PackedStamp stamp;
  U64 receiver;
  U64 number;
  U64 first;
  U64 last;
  U64 cursor;
  uint8_t is_fill;
  uint8_t cargo;
  uint8_t format;
};
static_assert(sizeof(PackedLabel) == 80 && sizeof(PackedLabel) + UINT8_MAX <= kLongestLabel);

PackedStamp packed(const Stamp& stamp) {
  return {stamp.ring,
          static_cast<uint32_t>(stamp.version),
          stamp.sender,
          stamp.flushes.due,
          stamp.flushes.plan.number,
          static_cast<uint8_t>(stamp.address.size())};
}

Stamp unpacked(const PackedStamp& stamp, std::string_view address) {
  return {stamp.ring,
          stamp.version,
          {stamp.flush_due, {stamp.flush_planned}},
          stamp.sender,
          std::string(address)};
}

}  // namespace

std::string bytes_of(const Message& message, std::string_view list) {
  const Standing& standing = message.standing;
  const PackedMessage header{.format = kFormat,
                             .kind = static_cast<uint8_t>(message.kind),
                             .asks_for_count = message.asks_for_count,
                             .is_pressed = standing.is_pressed,
                             .stamp = packed(message.stamp),
                             .asked_at_ns = static_cast<uint64_t>(message.asked_at.count()),
                             .call = message.call,
                             .items = standing.items,
                             .used = standing.fullness.used,
                             .limit = standing.fullness.limit,
                             .rate = standing.rate};
  return std::string(bytes::bytes_of(header)).append(message.stamp.address).append(list);
}

void append(std::string& cargo, const Label& label) {
  const PackedLabel trailer{.stamp = packed(label.stamp),
                            .receiver = label.receiver,
                            .number = label.number,
                            .first = label.range.first,
                            .last = label.range.last,
                            .cursor = label.cursor,
                            .is_fill = label.is_fill,
                            .cargo = static_cast<uint8_t>(label.cargo),
                            .format = kFormat};
  cargo.append(label.stamp.address).append(bytes::bytes_of(trailer));
}

std::optional<Message> message_in(std::string_view bytes, Version known) {
  if (bytes.size() < sizeof(PackedMessage)) return std::nullopt;
  const auto header = bytes::read<PackedMessage>(bytes);
  bytes.remove_prefix(sizeof header);
  if (header.format != kFormat || header.kind > static_cast<uint8_t>(Message::Kind::kHere) ||
      header.stamp.address_size > bytes.size() || header.asked_at_ns >> 62 != 0) {
    return std::nullopt;
  }
  Message message{
      .kind = static_cast<Message::Kind>(header.kind),
      .stamp = unpacked(header.stamp, bytes.substr(0, header.stamp.address_size)),
      .asked_at = Time(static_cast<int64_t>(header.asked_at_ns)),
      .call = header.call,
      .asks_for_count = header.asks_for_count != 0,
      .standing = {header.items, {header.used, header.limit}, header.rate, header.is_pressed != 0}};
  bytes.remove_prefix(header.stamp.address_size);
  if (bytes.empty() || message.stamp.version <= known) return message;
  try {
    message.list = std::make_shared<const ring::List>(ring::list_from_json(bytes, "a message"));
  } catch (const xseg::Error&) {
    return std::nullopt;
  }
  return message.list->ring == message.stamp.ring ? std::optional(message) : std::nullopt;
}

std::optional<Label> label_in(std::string_view parcel) {
  if (parcel.size() < sizeof(PackedLabel)) return std::nullopt;
  const auto trailer = bytes::read<PackedLabel>(parcel, parcel.size() - sizeof(PackedLabel));
  parcel.remove_suffix(sizeof trailer);
  if (trailer.format != kFormat || trailer.cargo > static_cast<uint8_t>(Label::Cargo::kKeys) ||
      trailer.stamp.address_size > parcel.size()) {
    return std::nullopt;
  }
  return Label{unpacked(trailer.stamp, parcel.substr(parcel.size() - trailer.stamp.address_size)),
               trailer.receiver,
               trailer.number,
               trailer.is_fill != 0,
               static_cast<Label::Cargo>(trailer.cargo),
               {trailer.first, trailer.last},
               trailer.cursor};
}

}  // namespace replicator::wire

#include "peers/synapsed/messages.hpp"

#include <bit>

#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/synapsed/version1.hpp"

namespace synapsed {

// Payloads and the answers to scans cross in this machine's byte order.
static_assert(sizeof(items::ScannedItem) == 32 && std::endian::native == std::endian::little);

void convert_times(LinkRequest& request, const ClockOffset& offset, xseg::Seconds now) {
  // The offset is rounded, so converting could revive an item that has already expired here.
  const auto expiry = [&](xseg::Seconds time) {
    return xtypes::has_expired(time, now) ? xseg::kLongAgo : offset.theirs(time);
  };
  if (request.traits.family() == xseg::Family::kItems &&
      request.payload.bytes() != xseg::Payload().bytes()) {
    auto item = request.payload.as<xseg::ItemPayload>();
    item.expiry = expiry(item.expiry);
    item.create_expiry = expiry(item.create_expiry);
    item.expected_expiry = expiry(item.expected_expiry);
    item.refresh_before = offset.theirs(item.refresh_before);
    request.payload.assign(item);
  } else if (request.traits.family() == xseg::Family::kReplication) {
    auto fields = request.payload.as<items::ReplicationPayload>();
    fields.flush_at = expiry(fields.flush_at);
    fields.page_time = offset.theirs(fields.page_time);
    request.payload.assign(fields);
  }
}

RequestHeader::RequestHeader(const LinkRequest& request)
    : size_(sizeof(wire::Request) + request.payload.bytes().size()) {
  const wire::Request header{
      .common = {wire::MessageType::kRequest, static_cast<uint8_t>(request.key.size()), request.id,
                 static_cast<uint32_t>(request.value.size())},
      .op = request.op,
      .traits = request.traits,
      .payload_size = static_cast<uint8_t>(request.payload.bytes().size()),
      .unused = 0,
      .room = request.room,
      .ticket = request.ticket,
      .fencing_token = request.fencing_token};
  request.payload.copy_to(&bytes_[wire::bytes_of(header).copy(bytes_.data(), sizeof header)]);
}

wire::Reply reply_for(const xseg::Result& result, uint16_t id) {
  return {.common = {wire::MessageType::kReply, 0, id, static_cast<uint32_t>(result.value.size())},
          .status = result.status,
          .marks = result.marks,
          .unused = 0,
          .flags = result.flags,
          .expiry = result.expiry,
          .last_access = result.last_access,
          .cas_or_ticket = result.status == xseg::Status::kNeedsRoom ? result.ticket : result.cas,
          .number = result.number};
}

LinkRequest request_in(std::string_view message) {
  const auto header = wire::read<wire::Request>(message);
  if (header.common.type == wire::MessageType::kRequestV1) return version1::request_in(message);
  const std::string_view rest = message.substr(sizeof header + header.payload_size);
  return {header.op,
          header.traits,
          rest.substr(0, header.common.key_size),
          rest.substr(header.common.key_size),
          xseg::Payload(message.substr(sizeof header, header.payload_size)),
          header.room,
          header.common.id,
          header.ticket,
          header.fencing_token};
}

xseg::Result result_in(std::string_view message, const ClockOffset& offset) {
  const auto reply = wire::read<wire::Reply>(message);
  xseg::Result result{.status = reply.status,
                      .value = message.substr(sizeof reply),
                      .flags = reply.flags,
                      .number = reply.number,
                      .expiry = offset.ours(reply.expiry),
                      .last_access = offset.ours(reply.last_access),
                      .marks = reply.marks};
  (reply.status == xseg::Status::kNeedsRoom ? result.ticket : result.cas) = reply.cas_or_ticket;
  return result;
}

std::string with_our_times(std::string_view page, const ClockOffset& offset) {
  return items::ScanPage::amended(page, [&](items::ScannedItem& item, std::string_view /*key*/) {
    item.expiry = offset.ours(item.expiry);
    item.last_access = offset.ours(item.last_access);
  });
}

}  // namespace synapsed

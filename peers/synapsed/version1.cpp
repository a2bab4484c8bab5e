#include "peers/synapsed/version1.hpp"

#include <algorithm>
#include <sstream>

#include <fmt/format.h>

#include "peers/common/items/replication.hpp"

namespace synapsed::version1 {
namespace {

using xseg::Op;

// Version 1 has one struct for all ops. The comments say what else a field carries.
struct Request {
  wire::MessageHeader common;
  Op op;
  uint8_t unused;
  wire::U16 options;
  wire::U32 room;
  wire::U32 flags;
  wire::U32 expiry;
  wire::U32 create_expiry;   // Command::expected_expiry.
  wire::U32 refresh_before;  // A range's length.
  wire::U64 initial;         // A range's offset.
  wire::U64 cas;             // The ticket of an op that returns a value.
  wire::U64 delta;
  wire::U64 fencing_token;
};
static_assert(sizeof(Request) == wire::kRequestV1Bytes);

// Version 1 sends a scan as this control topic, followed by the cursor.
constexpr std::string_view kScanTopic = "scan ";

}  // namespace

std::optional<std::string> start_of(const LinkRequest& request) {
  xseg::Command command = request.command();
  std::string key(request.key);
  if (request.op == Op::kScan) {
    command = {.op = Op::kControl};
    key = fmt::format("{}{}", kScanTopic, request.payload.as<items::ReplicationPayload>().cursor);
  }
  if (command.op > Op::kPing || command.options > UINT16_MAX ||
      (joins_value(command.op) && command.has(xseg::kCreate)))
    return std::nullopt;
  const Request header{
      {wire::MessageType::kRequestV1, static_cast<uint8_t>(key.size()), request.id,
       static_cast<uint32_t>(request.value.size())},
      command.op,
      0,
      static_cast<uint16_t>(command.options),
      request.room,
      command.flags,
      command.expiry,
      command.has(xseg::kIfUntouched) ? command.expected_expiry : command.create_expiry,
      has_range(command.op) ? command.length : command.refresh_before,
      has_range(command.op) ? command.offset : command.initial,
      returns_value(command.op) ? request.ticket : command.cas,
      command.delta,
      request.fencing_token};
  return std::string(wire::bytes_of(header)) + key;
}

LinkRequest request_in(std::string_view message) {
  const auto old = wire::read<Request>(message);
  const std::string_view key = message.substr(sizeof old, old.common.key_size);
  const std::string_view value = message.substr(sizeof old + key.size());
  LinkRequest request = LinkRequest::of({.op = old.op,
                                         .key = key,
                                         .value = value,
                                         .flags = old.flags,
                                         .expiry = old.expiry,
                                         .cas = old.cas,
                                         .delta = old.delta,
                                         .options = old.options,
                                         .initial = old.initial,
                                         .create_expiry = old.create_expiry,
                                         .refresh_before = old.refresh_before,
                                         .offset = old.initial,
                                         .length = old.refresh_before,
                                         .expected_expiry = old.create_expiry});
  if (old.op == Op::kControl && key.starts_with(kScanTopic)) {
    items::ReplicationPayload fields;
    std::istringstream(std::string(key.substr(kScanTopic.size()))) >> fields.cursor;
    request = {Op::kScan, traits_of(Op::kScan), {}, value, xseg::Payload::of(fields)};
  }
  request.room = old.room;
  request.id = old.common.id;
  request.ticket = returns_value(old.op) ? old.cas.value() : 0;
  request.fencing_token = old.fencing_token;
  return request;
}

}  // namespace synapsed::version1

#include "peers/synapsed/parser.hpp"

#include <fmt/core.h>

#include "xseg/limits.hpp"
#include "xseg/payload.hpp"

namespace synapsed {

Parser::Event Parser::next(bytes::ByteBuffer& input) {
  if (!fault_.empty()) return {Kind::kFault, fault_};
  if (version_ == 0) return next_preamble(input);
  for (;;) {
    if (const Event event = next_message(); event.kind != Kind::kNothing) return event;
    wanted_ = 0;
    if (input.size() < sizeof(wire::FrameHeader)) return {};
    const auto header = wire::read<wire::FrameHeader>(input.view());
    if (!header.is_intact()) return fail("a frame is damaged: its header fails its check");
    if (!is_expected(header)) return fail("a frame has the wrong type or size");
    wanted_ = sizeof header + header.size;
    if (input.size() < wanted_) return {};
    const std::string_view body = input.view().substr(sizeof header, header.size);
    if (!header.fits(frames_++, body)) return fail("a frame is damaged: its body fails its check");
    input.consume(wanted_);
    if (header.type == wire::FrameType::kHello) return {Kind::kHello, body};
    if (header.type == wire::FrameType::kHeartbeat) return {Kind::kHeartbeat, body};
    if (header.type == wire::FrameType::kClosing) return {Kind::kClosing};
    open_data(header.traffic, body);
  }
}

void Parser::trim() {
  for (bytes::ByteBuffer& buffer : unfinished_) buffer.trim();
}

Parser::Event Parser::next_preamble(bytes::ByteBuffer& input) {
  const std::string_view magic(wire::Preamble::kMagic.data(), wire::Preamble::kMagic.size());
  const std::string_view start = input.view().substr(0, magic.size());
  if (!magic.starts_with(start)) {
    // A TLS record starts with its type: an alert or a handshake.
    const bool is_tls = start.front() == 21 || start.front() == 22;
    return fail(is_tls ? "it uses TLS. Give both sides the same --secret-file, or certificates."
                       : "it is not a skerry-synapsed");
  }
  if (input.size() < sizeof(wire::Preamble)) return {};
  const auto preamble = wire::read<wire::Preamble>(input.view());
  input.consume(sizeof preamble);
  const uint16_t version = std::min<uint16_t>(preamble.highest, wire::kHighestVersion);
  if (version < std::max<uint16_t>(preamble.lowest, wire::kLowestVersion)) {
    return fail(fmt::format("no common version: it speaks {} to {}, and this side {} to {}",
                            preamble.lowest.value(), preamble.highest.value(), wire::kLowestVersion,
                            wire::kHighestVersion));
  }
  version_ = version;
  return {Kind::kPreamble};
}

Parser::Event Parser::next_message() {
  if (rest_.empty()) return {};
  bytes::ByteBuffer& unfinished = unfinished_[wire::index_of(traffic_)];
  if (rest_.size() >= wire::kShortestMessage) {
    const auto common = wire::read<wire::MessageHeader>(rest_);
    if (common.value_size > largest_value_) return fail("a message is larger than was agreed");
    if (const size_t size = wire::message_size(rest_); size <= rest_.size()) {
      const std::string_view message = rest_.substr(0, size);
      if (!is_well_formed(message)) return fail("a message is malformed");
      rest_.remove_prefix(size);
      if (!unfinished.empty()) unfinished.consume(size);
      const bool asks = common.type != wire::MessageType::kReply;
      return {asks ? Kind::kRequest : Kind::kReply, message, traffic_};
    }
  }
  if (unfinished.empty()) unfinished.append(rest_);
  rest_ = {};
  return {};
}

bool Parser::is_expected(const wire::FrameHeader& header) const {
  const size_t size = header.size;
  if (frames_ == 0) {
    return header.type == wire::FrameType::kHello && size > sizeof(wire::Hello) &&
           size <= sizeof(wire::Hello) + wire::kNameBytes;
  }
  if (header.type == wire::FrameType::kHeartbeat) return size == sizeof(wire::Heartbeat);
  if (header.type == wire::FrameType::kClosing) return frames_ > 1 && size == 0;
  return header.type == wire::FrameType::kData && frames_ > 1 && size <= wire::kFrameBytes &&
         wire::index_of(header.traffic) < wire::kClasses;
}

bool Parser::is_well_formed(std::string_view message) const {
  const auto header = wire::read<wire::Request>(message);
  const wire::MessageHeader& common = header.common;
  if (common.type == wire::MessageType::kReply)
    return common.key_size == 0 &&
           wire::read<wire::Reply>(message).status != xseg::Status::kPending;
  const bool is_of_version = version_ == 1 ? common.type == wire::MessageType::kRequestV1
                                           : common.type == wire::MessageType::kRequest &&
                                                 xseg::Payload::is_valid_size(header.payload_size);
  // Requests of both versions have `room` at the same offset.
  return is_of_version && common.key_size <= xseg::limits::kKeyBytes &&
         common.value_size <= header.room && header.room <= largest_value_;
}

void Parser::open_data(xseg::Traffic traffic, std::string_view body) {
  bytes::ByteBuffer& unfinished = unfinished_[wire::index_of(traffic)];
  if (!unfinished.empty()) unfinished.append(body);
  rest_ = unfinished.empty() ? body : unfinished.view();
  traffic_ = traffic;
}

Parser::Event Parser::fail(std::string why) {
  fault_ = std::move(why);
  return {Kind::kFault, fault_};
}

}  // namespace synapsed

#include "peers/synapsed/messages.hpp"

#include <bit>

#include "peers/common/items/topics.hpp"

namespace synapsed {

// The answers to topics cross as they are, so to change one is a new version of the link too.
static_assert(sizeof(items::ScannedItem) == 32 && std::endian::native == std::endian::little);

wire::ExtendedRequest request_for(const xseg::Command& command, uint16_t id, size_t room,
                                  const ClockGap& gap, xseg::Seconds now) {
  // The gap is rounded, which must not give time to what has expired here.
  const auto expiry = [&](xseg::Seconds time) {
    return xtypes::has_expired(time, now) ? xseg::kLongAgo : gap.theirs(time);
  };
  const bool is_ranged = has_range(command.op);
  const wire::MessageType type =
      needs_extension(command) ? wire::MessageType::kExtendedRequest : wire::MessageType::kRequest;
  const wire::Request request{
      .envelope = {type, static_cast<uint8_t>(command.key.size()), id,
                   static_cast<uint32_t>(command.value.size())},
      .op = command.op,
      .unused = 0,
      .options = static_cast<uint16_t>(command.options),
      .room = static_cast<uint32_t>(room),
      .flags = command.flags,
      .expiry = expiry(command.expiry),
      .create_expiry = expiry(command.create_expiry),
      .refresh_before_or_length = is_ranged ? command.length : gap.theirs(command.refresh_before),
      .initial_or_offset = is_ranged ? command.offset : command.initial,
      .cas = command.cas,
      .delta = command.delta,
      .pass = command.pass};
  return {request, {command.options, command.new_cas}};
}

wire::Reply reply_for(const xseg::Result& result, uint16_t id) {
  return {
      .envelope = {wire::MessageType::kReply, 0, id, static_cast<uint32_t>(result.value.size())},
      .status = result.status,
      .marks = result.marks,
      .unused = 0,
      .flags = result.flags,
      .expiry = result.expiry,
      .last_access = result.last_access,
      .cas = result.cas,
      .number = result.number};
}

xseg::Command command_in(std::string_view message) {
  const auto request = wire::read<wire::Request>(message);
  const size_t key_at = header_size(request.envelope.type);
  const wire::Extension extension = key_at > sizeof request
                                        ? wire::read<wire::Extension>(message, sizeof request)
                                        : wire::Extension{request.options.value(), 0};
  return {.op = request.op,
          .key = message.substr(key_at, request.envelope.key_size),
          .value = message.substr(key_at + request.envelope.key_size),
          .flags = request.flags,
          .expiry = request.expiry,
          .cas = request.cas,
          .delta = request.delta,
          .options = extension.options | (request.pass != 0 ? xseg::kUnchecked : 0U),
          .initial = request.initial_or_offset,
          .create_expiry = request.create_expiry,
          .refresh_before = request.refresh_before_or_length,
          .offset = request.initial_or_offset,
          .length = request.refresh_before_or_length,
          .pass = request.pass,
          .new_cas = extension.new_cas};
}

xseg::Result result_in(std::string_view message, const ClockGap& gap) {
  const auto reply = wire::read<wire::Reply>(message);
  return {.status = reply.status,
          .value = message.substr(sizeof reply),
          .flags = reply.flags,
          .cas = reply.cas,
          .number = reply.number,
          .expiry = gap.ours(reply.expiry),
          .last_access = gap.ours(reply.last_access),
          .marks = reply.marks};
}

std::string with_our_times(std::string_view topic, std::string_view answer, const ClockGap& gap) {
  if (!items::number_in(topic, items::kScanTopic)) return std::string(answer);
  return items::ScanPage::amended(answer, [&](items::ScannedItem& item, std::string_view /*key*/) {
    item.expiry = gap.ours(item.expiry);
    item.last_access = gap.ours(item.last_access);
  });
}

}  // namespace synapsed

#include "peers/nbd/codec.hpp"

namespace nbd {
namespace {

using wire::Type;

// Validates a command. Returns kNone, or the error to reply with.
wire::Error error_in(const Command& command) {
  const bool moves_data = command.type == Type::kRead || command.type == Type::kWrite;
  const bool is_write = command.type == Type::kWrite || command.type == Type::kWriteZeroes;
  const unsigned allowed = wire::kFua | (command.type == Type::kWriteZeroes ? wire::kNoHole : 0);
  if ((command.flags & ~allowed) != 0) return wire::Error::kInvalid;
  if (command.type == Type::kFlush) return wire::Error::kNone;
  if ((!moves_data && !is_write && command.type != Type::kTrim) || command.length == 0 ||
      (moves_data && command.length > wire::kLargestPayload)) {
    return wire::Error::kInvalid;
  }
  const uint64_t size = command.volume->bytes;
  if (command.offset <= size && command.length <= size - command.offset) return wire::Error::kNone;
  return is_write ? wire::Error::kNoSpace : wire::Error::kInvalid;
}

wire::Reply reply_to(const Command& command, wire::Error error) {
  return {.error = static_cast<uint32_t>(error), .cookie = command.cookie};
}

}  // namespace

bool Codec::step(bytes::ByteBuffer& in, std::optional<Command>& command) {
  command.reset();
  if (is_ended()) return false;
  if (is_negotiating()) return negotiation_.step(in);
  if (to_skip_ != 0) return skip_payload(in);
  if (in.size() < sizeof(wire::Request)) return false;

  const auto request = wire::read<wire::Request>(in.view());
  Command parsed{negotiation_.chosen(), static_cast<Type>(request.type.value()),
                 request.flags,         request.cookie,
                 request.offset,        request.length};
  is_ended_ = request.magic != wire::Request::kMagic || parsed.type == Type::kDisconnect;
  if (is_ended_) return false;
  const uint32_t payload_size = parsed.type == Type::kWrite ? parsed.length : 0;
  if (const wire::Error error = error_in(parsed); error != wire::Error::kNone) {
    in.consume(sizeof request);
    to_skip_ = payload_size;
    error_reply_ = reply_to(parsed, error);
    return skip_payload(in);
  }
  if (in.size() < sizeof request + payload_size) return false;
  parsed.payload = in.view().substr(sizeof request, payload_size);
  in.consume(sizeof request + payload_size);
  command = parsed;
  return true;
}

void Codec::reply(const Command& command, xseg::Status status, std::string_view data) {
  wire::Error error = status == xseg::Status::kNoSpace ? wire::Error::kNoSpace : wire::Error::kIo;
  if (status == xseg::Status::kOk) error = wire::Error::kNone;
  out_.append(wire::bytes_of(reply_to(command, error)));
  if (command.type == Type::kRead && status == xseg::Status::kOk) out_.append(data);
}

bool Codec::skip_payload(bytes::ByteBuffer& in) {
  const auto count = static_cast<uint32_t>(std::min<size_t>(to_skip_, in.size()));
  in.consume(count);
  to_skip_ -= count;
  if (to_skip_ == 0) out_.append(wire::bytes_of(error_reply_));
  return to_skip_ == 0;
}

}  // namespace nbd

#include "peers/nbd/codec.hpp"

namespace nbd {
namespace {

using wire::Type;

wire::Error flaw_of(const Order& order) {
  const bool moves_data = order.type == Type::kRead || order.type == Type::kWrite;
  const bool is_write = order.type == Type::kWrite || order.type == Type::kWriteZeroes;
  const unsigned allowed = wire::kFua | (order.type == Type::kWriteZeroes ? wire::kNoHole : 0);
  if ((order.flags & ~allowed) != 0) return wire::Error::kInvalid;
  if (order.type == Type::kFlush) return wire::Error::kNone;
  if ((!moves_data && !is_write && order.type != Type::kTrim) || order.length == 0 ||
      (moves_data && order.length > wire::kLargestPayload)) {
    return wire::Error::kInvalid;
  }
  const uint64_t size = order.volume->bytes;
  if (order.offset <= size && order.length <= size - order.offset) return wire::Error::kNone;
  return is_write ? wire::Error::kNoSpace : wire::Error::kInvalid;
}

wire::Reply reply_to(const Order& order, wire::Error error) {
  return {.error = static_cast<uint32_t>(error), .cookie = order.cookie};
}

}  // namespace

bool Codec::step(bytes::ByteBuffer& in, std::optional<Order>& order) {
  order.reset();
  if (is_over()) return false;
  if (is_negotiating()) return negotiation_.step(in);
  if (to_skip_ != 0) return skip_payload(in);
  if (in.size() < sizeof(wire::Request)) return false;

  const auto request = wire::read<wire::Request>(in.view());
  Order asked{negotiation_.chosen(), static_cast<Type>(request.type.value()),
              request.flags,         request.cookie,
              request.offset,        request.length};
  is_over_ = request.magic != wire::Request::kMagic || asked.type == Type::kDisconnect;
  if (is_over_) return false;
  const uint32_t payload_size = asked.type == Type::kWrite ? asked.length : 0;
  if (const wire::Error flaw = flaw_of(asked); flaw != wire::Error::kNone) {
    in.consume(sizeof request);
    to_skip_ = payload_size;
    refusal_ = reply_to(asked, flaw);
    return skip_payload(in);
  }
  if (in.size() < sizeof request + payload_size) return false;
  asked.payload = in.view().substr(sizeof request, payload_size);
  in.consume(sizeof request + payload_size);
  order = asked;
  return true;
}

void Codec::reply(const Order& order, xseg::Status status, std::string_view data) {
  wire::Error error = status == xseg::Status::kNoSpace ? wire::Error::kNoSpace : wire::Error::kIo;
  if (status == xseg::Status::kOk) error = wire::Error::kNone;
  out_.append(wire::bytes_of(reply_to(order, error)));
  if (order.type == Type::kRead && status == xseg::Status::kOk) out_.append(data);
}

bool Codec::skip_payload(bytes::ByteBuffer& in) {
  const auto count = static_cast<uint32_t>(std::min<size_t>(to_skip_, in.size()));
  in.consume(count);
  to_skip_ -= count;
  if (to_skip_ == 0) out_.append(wire::bytes_of(refusal_));
  return to_skip_ == 0;
}

}  // namespace nbd

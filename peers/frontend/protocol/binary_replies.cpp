// How BinaryCodec encodes replies.

#include "peers/common/bytes/layout.hpp"
#include "peers/frontend/protocol/binary_codec.hpp"

namespace frontend {
namespace {

using binary::Header;
using bytes::bytes_of;
using xseg::Op;
using xseg::Status;

struct ReplyPacket {
  uint16_t status = 0;
  uint64_t cas = 0;
  std::string_view extras{};
  std::string_view key{};
  size_t value_size = 0;
};

// Writes a reply up to its value: the header, the extras and the key.
void write_start(bytes::ByteBuffer& out, const ReplyFormat& format, const ReplyPacket& packet) {
  const size_t size = sizeof(Header) + packet.extras.size() + packet.key.size();
  char* const start = out.reserve(size).data();
  const Header header{.magic = binary::kReplyMagic,
                      .opcode = format.verb,
                      .key_size = static_cast<uint16_t>(packet.key.size()),
                      .extras_size = static_cast<uint8_t>(packet.extras.size()),
                      .data_type = 0,
                      .status = packet.status,
                      .body_size = static_cast<uint32_t>(size - sizeof(Header) + packet.value_size),
                      .opaque = format.opaque,
                      .cas = packet.cas};
  std::memcpy(start, &header, sizeof header);
  std::copy(packet.key.begin(), packet.key.end(),
            std::copy(packet.extras.begin(), packet.extras.end(), start + sizeof header));
  out.commit(size);
}

void write_text(bytes::ByteBuffer& out, const ReplyFormat& format, binary::StatusText reply,
                std::string_view key = {}) {
  write_start(out, format, {.status = reply.status, .key = key, .value_size = reply.text.size()});
  out.append(reply.text);
}

binary::StatusText failure_of(Op op, Status status) {
  if (status == Status::kNotFound) return binary::kNotFound;
  if (status == Status::kExists) return binary::kExists;
  if (status == Status::kNotStored && op == Op::kAdd) return binary::kExists;
  if (status == Status::kNotStored && op == Op::kReplace) return binary::kNotFound;
  if (status == Status::kNotStored) return binary::kNotStored;
  if (status == Status::kNotNumeric) return binary::kNotNumeric;
  if (status == Status::kTooLarge) return binary::kTooLarge;
  if (status == Status::kNoMemory || status == Status::kNoSpace) return binary::kNoMemory;
  if (status == Status::kDenied) return binary::kNotAllowed;
  if (status == Status::kOutcomeUnknown) return binary::kOutcomeUnknown;
  if (status == Status::kTimedOut) return binary::kTimedOut;
  return status == Status::kUnavailable ? binary::kUnavailable : binary::kInternal;
}

}  // namespace

const Action& BinaryCodec::reply(binary::StatusText what, Action::Kind kind) {
  text_.clear();
  write_text(text_, action_.format, what);
  action_.kind = kind;
  action_.text = text_.view();
  return action_;
}

// This protocol has only two admin commands, `stats` and `config`. Its only listing is that of
// `stats detail dump`.
void BinaryCodec::encode(bytes::ByteBuffer& out, const ReplyFormat& format,
                         const AdminReply& reply) const {
  using Kind = AdminReply::Kind;
  if (reply.kind == Kind::kNothing) return;
  if (reply.kind == Kind::kRefusal) {
    const bool is_stat = binary::kOpcodes[format.verb].verb == binary::Verb::kStat;
    return write_text(out, format, is_stat ? binary::kNotFound : binary::kUnknownCommand);
  }
  if (reply.kind == Kind::kConfig) {
    const binary::Be32 flags = 0;
    write_start(out, format, {.extras = bytes_of(flags), .value_size = reply.text.size()});
    return out.append(reply.text);
  }
  if (reply.kind == Kind::kFailure)
    return write_text(out, format, failure_of(Op::kControl, reply.status));
  if (reply.kind == Kind::kListing) write_text(out, format, {0, reply.text}, "detailed");
  for (const auto& [name, value] : reply.stats) write_text(out, format, {0, value}, name);
  if (!reply.is_partial) write_text(out, format, binary::kSuccess);
}

// A quiet get sends no reply for a miss. Any other quiet request sends none for a success.
ReplyRest BinaryCodec::encode(bytes::ByteBuffer& out, const Answer& answer) const {
  const ReplyFormat& format = answer.format;
  const xseg::Result& result = answer.result;
  const Status status = answer.status();
  const binary::OpcodeInfo& info = binary::kOpcodes[format.verb];
  const bool is_read = info.op == Op::kGet || info.op == Op::kGetAndTouch || info.op == Op::kTouch;
  if (format.quiet && status == (is_read ? Status::kNotFound : Status::kOk)) return {};

  if (status == Status::kNotFound && info.returns_key) {
    write_start(out, format, {.status = binary::kNotFound.status, .key = answer.key});
  } else if (status == Status::kServerError) {
    write_text(out, format, {binary::kInternal.status, answer.server_error()});
  } else if (status != Status::kOk) {
    binary::StatusText failure = failure_of(answer.op, status);
    if (answer.lacks_rights()) failure.text = result.value.substr(result.value.find(' ') + 1);
    write_text(out, format, failure);
  } else if (is_read) {
    const binary::Be32 flags = result.flags;
    const std::string_view key = info.returns_key ? answer.key : "";
    write_start(out, format, {0, result.cas, bytes_of(flags), key, result.value_size()});
    return value_of(result, {});
  } else if (info.op == Op::kIncrement || info.op == Op::kDecrement) {
    const binary::Be64 number = result.number;
    write_start(out, format, {.cas = result.cas, .value_size = sizeof number});
    out.append(bytes_of(number));
  } else {
    write_start(out, format, {.cas = info.op == Op::kDelete ? 0 : result.cas});
  }
  return {};
}

}  // namespace frontend

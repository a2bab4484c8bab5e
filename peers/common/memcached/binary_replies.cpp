#include "peers/common/memcached/binary_replies.hpp"

namespace memcached::binary {
namespace {

using xseg::Op;
using xseg::Status;

struct Packet {
  uint16_t status = 0;
  uint64_t cas = 0;
  std::string_view extras{};
  std::string_view key{};
  size_t value_size = 0;
};

// Writes all but the value.
void write_start(bytes::ByteBuffer& out, const ReplyForm& form, const Packet& packet) {
  const size_t size = sizeof(Header) + packet.extras.size() + packet.key.size();
  char* const start = out.reserve(size).data();
  const Header header{.magic = kReplyMagic,
                      .opcode = form.verb,
                      .key_size = static_cast<uint16_t>(packet.key.size()),
                      .extras_size = static_cast<uint8_t>(packet.extras.size()),
                      .data_type = 0,
                      .status = packet.status,
                      .body_size = static_cast<uint32_t>(size - sizeof(Header) + packet.value_size),
                      .opaque = form.opaque,
                      .cas = packet.cas};
  std::memcpy(start, &header, sizeof header);
  std::copy(packet.key.begin(), packet.key.end(),
            std::copy(packet.extras.begin(), packet.extras.end(), start + sizeof header));
  out.commit(size);
}

void write_stat(bytes::ByteBuffer& out, const ReplyForm& form, std::string_view name,
                std::string_view value) {
  write_start(out, form, {.key = name, .value_size = value.size()});
  out.append(value);
}

Failure failure_of(Op op, Status status) {
  switch (status) {
    case Status::kNotFound:
      return kNotFound;
    case Status::kExists:
      return kExists;
    case Status::kNotStored:
      return op == Op::kAdd ? kExists : op == Op::kReplace ? kNotFound : kNotStored;
    case Status::kNotNumeric:
      return kNotNumeric;
    case Status::kTooLarge:
      return kTooLarge;
    case Status::kNoMemory:
    case Status::kNoSpace:
      return kNoMemory;
    case Status::kDenied:
      return kNotAllowed;
    case Status::kOutcomeUnknown:
      return kOutcomeUnknown;
    case Status::kTimedOut:
      return kTimedOut;
    case Status::kUnavailable:
      return kUnavailable;
    default:
      return kInternal;
  }
}

}  // namespace

void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, std::string_view value) {
  write_stat(out, form, {}, value);
}

void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, const Failure& failure) {
  write_start(out, form, {.status = failure.status, .value_size = failure.text.size()});
  out.append(failure.text);
}

// Only `stats` and `config` reach here, and this protocol can list nothing but the details of
// stats.
void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, const AdminReply& reply) {
  if (reply.kind == AdminReply::Kind::kNothing) return;
  if (reply.kind == AdminReply::Kind::kRefusal) {
    const bool is_stat = meaning_of(form.verb).verb == Verb::kStat;
    return write_reply(out, form, is_stat ? kNotFound : kUnknownCommand);
  }
  if (reply.kind == AdminReply::Kind::kConfig) {
    const Be32 flags = 0;
    write_start(out, form, {.extras = bytes_of(flags), .value_size = reply.text.size()});
    return out.append(reply.text);
  }
  if (reply.kind == AdminReply::Kind::kFailure) {
    return write_reply(out, form, failure_of(Op::kControl, reply.status));
  }
  if (reply.kind == AdminReply::Kind::kListing) write_stat(out, form, "detailed", reply.text);
  for (const Stat& stat : reply.stats) write_stat(out, form, stat.name, stat.value);
  if (!reply.is_partial) write_reply(out, form);
}

// A quiet get hides its miss, and the other quiet requests their success.
ReplyRest write_reply(bytes::ByteBuffer& out, const Answer& answer) {
  const ReplyForm& form = answer.form;
  const xseg::Result& result = answer.result;
  const Status status = answer.status();
  const Verb verb = meaning_of(form.verb).verb;
  const bool is_read = verb <= Verb::kTouch;
  const bool with_key = verb == Verb::kGetWithKey || verb == Verb::kGetAndTouchWithKey;
  if (form.quiet && status == (is_read ? Status::kNotFound : Status::kOk)) return {};

  if (status == Status::kNotFound && with_key) {
    write_start(out, form, {.status = kNotFound.status, .key = answer.key});
  } else if (status == Status::kServerError) {
    write_reply(out, form, Failure{kInternal.status, answer.server_error()});
  } else if (status != Status::kOk) {
    write_reply(out, form, failure_of(answer.op, status));
  } else if (is_read) {
    const Be32 flags = result.flags;
    write_start(out, form,
                {0, result.cas, bytes_of(flags), with_key ? answer.key : "", result.value.size()});
    return {.value = result.value};
  } else if (verb == Verb::kIncrement || verb == Verb::kDecrement) {
    const Be64 number = result.number;
    write_start(out, form, {.cas = result.cas, .value_size = sizeof number});
    out.append(bytes_of(number));
  } else {
    write_start(out, form, {.cas = verb == Verb::kDelete ? 0 : result.cas});
  }
  return {};
}

}  // namespace memcached::binary

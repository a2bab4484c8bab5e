// How TextCodec encodes the replies to classic commands and admin commands.

#include "peers/common/memcached/error_lines.hpp"
#include "peers/common/memcached/writer.hpp"
#include "peers/frontend/protocol/text_codec.hpp"

namespace frontend {
namespace {

using namespace std::string_view_literals;
using memcached::error_line_of;
using memcached::Writer;
using xseg::Op;
using xseg::Status;

std::string_view success_of(Op op) {
  if (op == Op::kTouch) return "TOUCHED\r\n";
  if (op == Op::kDelete) return "DELETED\r\n";
  return is_flush(op) ? "OK\r\n"sv : "STORED\r\n"sv;
}

}  // namespace

ReplyRest TextCodec::encode(bytes::ByteBuffer& out, const Answer& answer) const {
  return answer.format.verb == 0 ? encode_classic(out, answer) : encode_meta(out, answer);
}

[[gnu::noinline]] ReplyRest TextCodec::error_of(const Answer& answer) {
  if (answer.status() == Status::kNoMemory && !stores_value(answer.op) &&
      !answer.format.too_large) {
    const bool is_get = returns_value(answer.op) && answer.format.verb == 0;
    return {.tail = is_get ? "SERVER_ERROR out of memory writing get response\r\n"sv
                           : "SERVER_ERROR out of memory\r\n"sv,
            .aborts_command = true};
  }
  if (answer.status() != Status::kServerError || answer.server_error().empty()) {
    return {.tail = error_line_of(answer.status()), .aborts_command = true};
  }
  return {.value = answer.server_error(), .tail = "\r\n", .aborts_command = true};
}

[[gnu::flatten]] ReplyRest TextCodec::encode_classic(bytes::ByteBuffer& out, const Answer& answer) {
  const auto& [format, op, key, text, result, now] = answer;
  // `noreply` hides errors too, because the client would take one for its next reply.
  if (format.quiet) return {};
  if (format.too_large) return error_of(answer);
  const bool is_get = op == Op::kGet || op == Op::kGetAndTouch;
  if (is_get && result.status == Status::kNotFound) {
    return {.tail = format.ends_command ? "END\r\n"sv : ""sv};
  }
  if (result.status != Status::kOk) return error_of(answer);
  if (is_get) {
    Writer line(out, key.size() + 4 * Writer::kLongestNumber);
    line << "VALUE " << key << " " << result.flags << " " << result.value_size();
    if (format.with_cas) line << " " << result.cas;
    line << "\r\n";
    return value_of(result, format.ends_command ? "\r\nEND\r\n"sv : "\r\n"sv);
  }
  if (op != Op::kIncrement && op != Op::kDecrement) return {.tail = success_of(op)};
  Writer(out, Writer::kLongestNumber) << result.number;
  return {.tail = "\r\n"};
}

void TextCodec::encode(bytes::ByteBuffer& out, const ReplyFormat& /*format*/,
                       const AdminReply& reply) const {
  using Kind = AdminReply::Kind;
  for (const auto& [name, value] : reply.stats) {
    Writer(out, name.size() + value.size() + 8) << "STAT " << name << " " << value << "\r\n";
  }
  if (reply.kind == Kind::kConfig) {
    Writer(out, 2 * Writer::kLongestNumber) << "CONFIG cluster 0 " << reply.text.size() << "\r\n";
  }
  out.append(reply.text);
  if (reply.kind == Kind::kConfig) out.append("\r\nEND\r\n");
  if (reply.kind == Kind::kFailure) out.append(error_line_of(reply.status));
  if (reply.kind == Kind::kStats && !reply.is_partial) out.append("END\r\n");
  if (reply.kind == Kind::kDone || reply.kind == Kind::kRefusal) out.append("\r\n");
}

}  // namespace frontend

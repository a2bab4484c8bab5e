#include "peers/common/memcached/text_replies.hpp"

#include "peers/common/memcached/writer.hpp"

namespace memcached {
namespace {

using namespace std::string_view_literals;
using xseg::Op;
using xseg::Status;

std::string_view success_of(Op op) {
  switch (op) {
    case Op::kTouch:
      return "TOUCHED\r\n";
    case Op::kDelete:
      return "DELETED\r\n";
    case Op::kFlush:
      return "OK\r\n";
    default:
      return "STORED\r\n";
  }
}

}  // namespace

std::string_view error_line_of(Status status) {
  switch (status) {
    case Status::kNotFound:
      return "NOT_FOUND\r\n";
    case Status::kNotStored:
      return "NOT_STORED\r\n";
    case Status::kExists:
      return "EXISTS\r\n";
    case Status::kNotNumeric:
      return "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n";
    case Status::kTooLarge:
      return "SERVER_ERROR object too large for cache\r\n";
    case Status::kNoMemory:
      return "SERVER_ERROR out of memory storing object\r\n";
    case Status::kDenied:
      return "SERVER_ERROR request denied\r\n";
    case Status::kNoRoute:
      return "SERVER_ERROR no peer answers this request\r\n";
    case Status::kOutcomeUnknown:
      return "SERVER_ERROR outcome unknown: a peer or server failed meanwhile\r\n";
    case Status::kTimedOut:
      return "SERVER_ERROR request timed out\r\n";
    case Status::kNoSpace:
      return "SERVER_ERROR the backing store is full\r\n";
    case Status::kStoreError:
      return "SERVER_ERROR the backing store failed\r\n";
    case Status::kUnavailable:
      return "SERVER_ERROR server unavailable\r\n";
    case Status::kServerError:
      return "SERVER_ERROR another server refused the request\r\n";
    case Status::kUnsupported:
      return "SERVER_ERROR a peer is too old for this command\r\n";
    default:
      return "SERVER_ERROR malformed request in the segment\r\n";
  }
}

[[gnu::noinline]] ReplyRest error_of(const Answer& answer) {
  if (answer.status() == Status::kNoMemory && !stores_value(answer.op) && !answer.form.too_large) {
    const bool is_get = returns_value(answer.op) && answer.form.verb == 0;
    return {.tail = is_get ? "SERVER_ERROR out of memory writing get response\r\n"sv
                           : "SERVER_ERROR out of memory\r\n"sv,
            .aborts_command = true};
  }
  if (answer.status() != Status::kServerError || answer.server_error().empty()) {
    return {.tail = error_line_of(answer.status()), .aborts_command = true};
  }
  return {.value = answer.server_error(), .tail = "\r\n", .aborts_command = true};
}

[[gnu::flatten]] ReplyRest encode_text_reply(bytes::ByteBuffer& out, const Answer& answer) {
  const auto& [form, op, key, text, result, now] = answer;
  if (form.quiet) return {};  // Even an error: the client would take it for its next reply.
  if (form.too_large) return error_of(answer);
  const bool is_get = op == Op::kGet || op == Op::kGetAndTouch;
  if (is_get && result.status == Status::kNotFound) {
    return {.tail = form.ends_command ? "END\r\n"sv : ""sv};
  }
  if (result.status != Status::kOk) return error_of(answer);
  if (is_get) {
    Writer line(out, key.size() + 4 * Writer::kLongestNumber);
    line << "VALUE " << key << " " << result.flags << " " << result.value.size();
    if (form.with_cas) line << " " << result.cas;
    line << "\r\n";
    return {.value = result.value, .tail = form.ends_command ? "\r\nEND\r\n"sv : "\r\n"sv};
  }
  if (op != Op::kIncrement && op != Op::kDecrement) return {.tail = success_of(op)};
  Writer(out, Writer::kLongestNumber) << result.number;
  return {.tail = "\r\n"};
}

void encode_text_reply(bytes::ByteBuffer& out, const AdminReply& reply) {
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

}  // namespace memcached

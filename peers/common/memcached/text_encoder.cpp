#include "peers/common/memcached/text_encoder.hpp"

#include <charconv>

namespace memcached {
namespace {

using xseg::Op;
using xseg::Status;

constexpr size_t kLongestNumber = 20;

// Appends to a buffer that has room, without checking at each step.
class Writer {
 public:
  Writer(bytes::ByteBuffer& out, size_t most) : out_(out), start_(out.reserve(most).data()) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { out_.commit(static_cast<size_t>(at_ - start_)); }

  Writer& operator<<(std::string_view text) {
    at_ = std::copy(text.begin(), text.end(), at_);
    return *this;
  }
  Writer& operator<<(uint64_t number) {
    at_ = std::to_chars(at_, at_ + kLongestNumber, number).ptr;
    return *this;
  }

 private:
  bytes::ByteBuffer& out_;
  char* start_;
  char* at_ = start_;
};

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

std::string_view failure_of(Status status) {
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
      return kTooLargeReply;
    case Status::kDenied:
      return "SERVER_ERROR request denied\r\n";
    case Status::kNoRoute:
      return "SERVER_ERROR no peer answers this request\r\n";
    default:
      return "SERVER_ERROR malformed request in the segment\r\n";
  }
}

}  // namespace

ReplyRest encode_text_reply(bytes::ByteBuffer& out, ReplyForm form, Op op, std::string_view key,
                            const xseg::Result& result) {
  if (form.silent) return {};
  if (form.too_large) return {.tail = kTooLargeReply};
  const bool is_get = op == Op::kGet || op == Op::kGetAndTouch;
  if (is_get && result.status == Status::kNotFound) {
    return {.tail = form.ends_command ? "END\r\n" : ""};
  }
  if (result.status != Status::kOk) {
    return {.tail = failure_of(result.status), .aborts_command = true};
  }
  if (is_get) {
    Writer line(out, key.size() + 4 * kLongestNumber);
    line << "VALUE " << key << " " << result.flags << " " << result.value.size();
    if (form.with_cas) line << " " << result.cas;
    line << "\r\n";
    return {.value = result.value, .tail = form.ends_command ? "\r\nEND\r\n" : "\r\n"};
  }
  if (op != Op::kIncrement && op != Op::kDecrement) return {.tail = success_of(op)};
  Writer(out, kLongestNumber) << result.number;
  return {.tail = "\r\n"};
}

void encode_text_stats(bytes::ByteBuffer& out, std::span<const Stat> stats) {
  for (const auto& [name, value] : stats) {
    Writer(out, name.size() + value.size() + 8) << "STAT " << name << " " << value << "\r\n";
  }
  out.append("END\r\n");
}

}  // namespace memcached

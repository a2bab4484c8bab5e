#include "peers/common/memcached/text_commands.hpp"

#include <string>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/words.hpp"
#include "xseg/limits.hpp"

namespace memcached {
namespace {

using bytes::parse_signed;
using bytes::parse_unsigned;
using xseg::Op;
using xseg::Seconds;

constexpr std::string_view kError = "ERROR\r\n";
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format\r\n";
constexpr std::string_view kBadExpiry = "CLIENT_ERROR invalid exptime argument\r\n";
constexpr std::string_view kBadDelta = "CLIENT_ERROR invalid numeric delta argument\r\n";
constexpr std::string_view kBadDelete =
    "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n";
constexpr int64_t kLongestData = INT32_MAX - 2;

bool is_too_long(std::string_view key) { return key.size() > xseg::limits::kKeyBytes; }

Call request(const xseg::Command& command, const Arguments& arguments) {
  return {
      .kind = Call::Kind::kRequest, .form = {.silent = arguments.noreply()}, .command = command};
}

TextCommand retrieval(Op op, bool with_cas, std::string_view rest, Seconds now) {
  if (rest.empty()) return {reply_with(kError)};
  Seconds expiry = xseg::kNever;
  if (op == Op::kGetAndTouch) {
    const auto exptime = parse_signed(take_word(rest));
    if (!exptime) return {reply_with(kBadExpiry)};
    if (rest.empty()) return {reply_with("END\r\n")};
    expiry = absolute_expiry(*exptime, now);
  }
  // A key is too long only if some stretch of 251 bytes has no space, so most can be skipped.
  for (std::string_view keys = rest; is_too_long(keys);) {
    const size_t space = keys.rfind(' ', xseg::limits::kKeyBytes);
    if (space == std::string_view::npos) return {reply_with(kBadFormat)};
    keys.remove_prefix(space + 1);
  }
  return {.call = {.kind = Call::Kind::kRequest,
                   .form = {.with_cas = with_cas},
                   .command = {.op = op, .expiry = expiry}},
          .keys = rest};
}

TextCommand storage(Op op, const Arguments& arguments, Seconds now) {
  const size_t count = op == Op::kCompareAndSwap ? 5 : 4;
  if (!arguments.count_is(count, count + 1)) return {reply_with(kError)};
  const auto flags = parse_unsigned(arguments[1]);
  const auto exptime = parse_signed(arguments[2]);
  const auto size = parse_signed(arguments[3]);
  const auto cas = op == Op::kCompareAndSwap ? parse_unsigned(arguments[4]) : 0;
  if (is_too_long(arguments[0]) || !flags || *flags > UINT32_MAX || !exptime || !size ||
      *size < 0 || *size > kLongestData || !cas) {
    return {reply_with(kBadFormat, arguments.noreply())};
  }
  return {.call = request({.op = op,
                           .key = arguments[0],
                           .flags = static_cast<uint32_t>(*flags),
                           .expiry = absolute_expiry(*exptime, now),
                           .cas = *cas},
                          arguments),
          .data_bytes = static_cast<size_t>(*size)};
}

Call arithmetic(Op op, const Arguments& arguments) {
  if (!arguments.count_is(2, 3)) return reply_with(kError);
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, arguments.noreply());
  const auto delta = parse_unsigned(arguments[1]);
  if (!delta) return reply_with(kBadDelta, arguments.noreply());
  return request({.op = op, .key = arguments[0], .delta = *delta}, arguments);
}

Call touch(const Arguments& arguments, Seconds now) {
  if (!arguments.count_is(2, 3)) return reply_with(kError);
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, arguments.noreply());
  const auto exptime = parse_signed(arguments[1]);
  if (!exptime) return reply_with(kBadExpiry, arguments.noreply());
  return request({.op = Op::kTouch, .key = arguments[0], .expiry = absolute_expiry(*exptime, now)},
                 arguments);
}

Call deletion(const Arguments& arguments) {
  if (!arguments.count_is(1, 3)) return reply_with(kError);
  // "noreply" may be the key. Old clients send a hold time, which has to be zero.
  const bool silent = arguments.count() > 1 && arguments.noreply();
  const size_t hold_words = arguments.count() - (silent ? 2 : 1);
  if (hold_words > 1 || (hold_words == 1 && arguments[1] != "0")) {
    return reply_with(kBadDelete, silent);
  }
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, silent);
  return {.kind = Call::Kind::kRequest,
          .form = {.silent = silent},
          .command = {.op = Op::kDelete, .key = arguments[0]}};
}

Call flush(const Arguments& arguments, Seconds now) {
  if (!arguments.count_is(0, 2)) return reply_with(kError);
  const bool has_delay = arguments.count() > (arguments.noreply() ? 1U : 0U);
  const auto delay = has_delay ? parse_signed(arguments[0]) : 0;
  if (!delay) return reply_with(kBadExpiry, arguments.noreply());
  return request({.op = Op::kFlush, .expiry = absolute_expiry(*delay, now)}, arguments);
}

Call verbosity(const Arguments& arguments) {
  if (!arguments.count_is(1, 2)) return reply_with(kError);
  const auto level = parse_unsigned(arguments[0]);
  if (!level) return reply_with(kBadFormat, arguments.noreply());
  Call call = reply_with("OK\r\n", arguments.noreply());
  call.kind = Call::Kind::kVerbosity;
  call.command.delta = *level;
  return call;
}

Call stats(const Arguments& arguments) {
  if (arguments.count() == 0) return {.kind = Call::Kind::kStats};
  if (arguments[0] == "reset") return {.kind = Call::Kind::kResetStats};
  return reply_with(kError);
}

Call version() {
  static const std::string reply = "VERSION " + std::string(kVersion) + "\r\n";
  return reply_with(reply);
}

}  // namespace

TextCommand parse_text_command(std::string_view line, Seconds now) {
  skip_spaces(line);
  const std::string_view name = take_word(line);
  if (name == "get") return retrieval(Op::kGet, false, line, now);
  if (name == "gets") return retrieval(Op::kGet, true, line, now);
  if (name == "gat") return retrieval(Op::kGetAndTouch, false, line, now);
  if (name == "gats") return retrieval(Op::kGetAndTouch, true, line, now);

  const Arguments arguments(line);
  if (name == "set") return storage(Op::kSet, arguments, now);
  if (name == "add") return storage(Op::kAdd, arguments, now);
  if (name == "replace") return storage(Op::kReplace, arguments, now);
  if (name == "append") return storage(Op::kAppend, arguments, now);
  if (name == "prepend") return storage(Op::kPrepend, arguments, now);
  if (name == "cas") return storage(Op::kCompareAndSwap, arguments, now);
  if (name == "delete") return {deletion(arguments)};
  if (name == "incr") return {arithmetic(Op::kIncrement, arguments)};
  if (name == "decr") return {arithmetic(Op::kDecrement, arguments)};
  if (name == "touch") return {touch(arguments, now)};
  if (name == "flush_all") return {flush(arguments, now)};
  if (name == "stats") return {stats(arguments)};
  if (name == "version") return {version()};
  if (name == "verbosity") return {verbosity(arguments)};
  // A web page can make a browser post here. Its body must not be run as commands.
  if (name == "quit" || arguments.last().starts_with("HTTP/"))
    return {{.kind = Call::Kind::kClose}};
  return {reply_with(kError)};
}

bool takes_many_keys(std::string_view line_start) {
  line_start = line_start.substr(0, 128);
  skip_spaces(line_start);
  const std::string_view name = take_word(line_start);
  return name == "get" || name == "gets" || name == "gat" || name == "gats";
}

}  // namespace memcached

#include "peers/frontend/protocol/text_commands.hpp"

#include <string>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/version.hpp"

namespace frontend {
namespace {

using bytes::parse_signed;
using bytes::parse_unsigned;
using memcached::Arguments;
using memcached::skip_spaces;
using xseg::Op;
using xseg::Seconds;

constexpr std::string_view kBadExpiry = "CLIENT_ERROR invalid exptime argument\r\n";
constexpr std::string_view kBadDelta = "CLIENT_ERROR invalid numeric delta argument\r\n";
constexpr auto kAdminCommands = std::to_array<std::string_view>(
    {"stats", "verbosity", "cache_memlimit", "slabs", "lru", "lru_crawler", "refresh_certs",
     "shutdown", "watch", "config", "extstore"});

Action request(const xseg::Command& command, bool silent) {
  return {.kind = Action::Kind::kRequest, .format = {.quiet = silent}, .command = command};
}

TextCommand retrieval(Op op, bool with_cas, std::string_view rest, Seconds now) {
  if (rest.empty()) return {reply_with(kBadFormat)};
  Seconds expiry = xseg::kNever;
  if (op == Op::kGetAndTouch) {
    const auto exptime = parse_signed(take_word(rest));
    if (rest.empty()) return {reply_with(kBadFormat)};
    if (!exptime) return {reply_with(kBadExpiry)};
    expiry = absolute_expiry_of_text(*exptime, now);
  }
  // A key is too long only if some 251 bytes hold no space, so this need not look at every key.
  for (std::string_view keys = rest; is_too_long(keys);) {
    const size_t space = keys.rfind(' ', xseg::limits::kKeyBytes);
    if (space == std::string_view::npos) return {reply_with(kBadFormat)};
    keys.remove_prefix(space + 1);
  }
  return {.action = {.kind = Action::Kind::kRequest,
                     .format = {.with_cas = with_cas},
                     .command = {.op = op, .expiry = expiry}},
          .keys = rest};
}

TextCommand storage(Op op, const Arguments& arguments, Seconds now) {
  const auto size = parse_data_size(arguments[3]);
  if (!size) return {reply_with(kBadFormat)};
  const auto flags = parse_client_flags(arguments[1]);
  const auto exptime = parse_signed(arguments[2]);
  const auto cas = op == Op::kCompareAndSwap ? parse_unsigned(arguments[4]) : 0;
  if (is_too_long(arguments[0]) || !flags || !exptime || !cas) {
    return {.action = reply_with(kBadFormat, arguments.noreply()), .data_bytes = size};
  }
  const Seconds expiry = absolute_expiry_of_text(*exptime, now);
  return {.action = request(
              {.op = op, .key = arguments[0], .flags = *flags, .expiry = expiry, .cas = *cas},
              arguments.noreply()),
          .data_bytes = size};
}

Action arithmetic(Op op, const Arguments& arguments) {
  if (arguments.count() < 2) return reply_with(kBadFormat);
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, arguments.noreply());
  const auto delta = parse_unsigned(arguments[1]);
  if (!delta) return reply_with(kBadDelta, arguments.noreply());
  return request({.op = op, .key = arguments[0], .delta = *delta}, arguments.noreply());
}

Action touch(const Arguments& arguments, Seconds now) {
  if (arguments.count() < 2) return reply_with(kBadFormat);
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, arguments.noreply());
  const auto exptime = parse_signed(arguments[1]);
  if (!exptime) return reply_with(kBadExpiry, arguments.noreply());
  return request(
      {.op = Op::kTouch, .key = arguments[0], .expiry = absolute_expiry_of_text(*exptime, now)},
      arguments.noreply());
}

Action deletion(const Arguments& arguments) {
  // More words would be further keys. An error tells the client that they were not deleted.
  if (arguments.count() == 0 || arguments.count() > 3) return reply_with(kBadFormat);
  // "noreply" may be the key. Old clients send a hold time, which is ignored.
  const bool silent = arguments.count() > 1 && arguments.noreply();
  if (is_too_long(arguments[0])) return reply_with(kBadFormat, silent);
  return request({.op = Op::kDelete, .key = arguments[0]}, silent);
}

Action flush(const Arguments& arguments, Seconds now, bool is_allowed) {
  if (!is_allowed) return reply_with("CLIENT_ERROR flush_all not allowed\r\n", arguments.noreply());
  const bool has_delay = arguments.count() > (arguments.noreply() ? 1U : 0U);
  const auto delay = has_delay ? parse_signed(arguments[0]) : 0;
  if (!delay) return reply_with(kBadExpiry, arguments.noreply());
  return request({.op = Op::kFlush, .expiry = absolute_expiry_of_text(*delay, now)},
                 arguments.noreply());
}

// "noreply" may be the prefix. More words would be further prefixes, which would not be flushed.
Action prefix_flush(const Arguments& arguments, bool is_allowed) {
  const bool silent = arguments.count() > 1 && arguments.noreply();
  if (!is_allowed) return reply_with("CLIENT_ERROR flush_prefix not allowed\r\n", silent);
  if (arguments.count() != (silent ? 2U : 1U) || is_too_long(arguments[0]))
    return reply_with("CLIENT_ERROR flush_prefix takes one prefix of 1 to 250 bytes\r\n", silent);
  return request({.op = Op::kFlushPrefix, .key = arguments[0]}, silent);
}

Action version() {
  static const std::string reply = "VERSION " + std::string(memcached::kVersion) + "\r\n";
  return reply_with(reply);
}

[[gnu::noinline]] TextCommand parse_any(std::string_view line, const TextContext& context) {
  const Seconds now = context.now;
  skip_spaces(line);
  const std::string_view whole = line;
  const std::string_view name = take_word(line);
  if (name.size() == 2 && name.front() == 'm')
    return parse_meta_command(name.back(), line, context);
  if (name == "set") return storage(Op::kSet, Arguments(line), now);
  if (name == "get") return retrieval(Op::kGet, false, line, now);
  if (name == "gets") return retrieval(Op::kGet, true, line, now);
  if (name == "gat") return retrieval(Op::kGetAndTouch, false, line, now);
  if (name == "gats") return retrieval(Op::kGetAndTouch, true, line, now);

  const Arguments arguments(line);
  if (name == "add") return storage(Op::kAdd, arguments, now);
  if (name == "replace") return storage(Op::kReplace, arguments, now);
  if (name == "append") return storage(Op::kAppend, arguments, now);
  if (name == "prepend") return storage(Op::kPrepend, arguments, now);
  if (name == "cas") return storage(Op::kCompareAndSwap, arguments, now);
  if (name == "delete") return {deletion(arguments)};
  if (name == "incr") return {arithmetic(Op::kIncrement, arguments)};
  if (name == "decr") return {arithmetic(Op::kDecrement, arguments)};
  if (name == "touch") return {touch(arguments, now)};
  if (name == "flush_all") return {flush(arguments, now, context.allows_flush)};
  if (name == "flush_prefix") return {prefix_flush(arguments, context.allows_flush)};
  if (name == "version") return {version()};
  if (std::find(kAdminCommands.begin(), kAdminCommands.end(), name) != kAdminCommands.end()) {
    return {{.kind = Action::Kind::kAdmin, .text = whole}};
  }
  // A web page can make a browser post here. Its body must not be run as commands.
  if (name == "quit" || arguments.last().starts_with("HTTP/"))
    return {{.kind = Action::Kind::kClose}};
  return {reply_with(whole.size() < 2 ? kBadFormat : kUnknownCommand, arguments.noreply())};
}

}  // namespace

// Most lines are a `get`, so only that case is inlined into the codec.
TextCommand parse_text_command(std::string_view line, const TextContext& context) {
  if (!line.starts_with("get ")) return parse_any(line, context);
  line.remove_prefix(4);
  skip_spaces(line);
  return retrieval(Op::kGet, false, line, context.now);
}

[[gnu::noinline]] TextCommand parse_login(std::string_view line) {
  skip_spaces(line);
  const Arguments words(line);
  const std::optional<size_t> size = parse_data_size(words[4]);
  if (words[0] != "set" || !size) return {reply_with("CLIENT_ERROR unauthenticated\r\n")};
  return {.action = {.kind = Action::Kind::kLogin}, .data_bytes = size};
}

std::optional<size_t> parse_data_size(std::string_view word) {
  const std::optional<uint64_t> size = parse_unsigned(word);
  return size <= uint64_t{INT32_MAX - 2} ? size : std::nullopt;
}

std::optional<uint32_t> parse_client_flags(std::string_view word) {
  const std::optional<uint64_t> flags = parse_unsigned(word);
  if (!flags || *flags > UINT32_MAX) return std::nullopt;
  return static_cast<uint32_t>(*flags);
}

[[gnu::noinline]] bool takes_many_keys(std::string_view line_start) {
  line_start = line_start.substr(0, 128);
  skip_spaces(line_start);
  const std::string_view name = take_word(line_start);
  return name == "get" || name == "gets" || name == "gat" || name == "gats";
}

}  // namespace frontend

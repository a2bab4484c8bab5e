#include "peers/common/memcached/client/replies.hpp"

#include <algorithm>
#include <charconv>
#include <string>

#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/words.hpp"
#include "xseg/limits.hpp"
#include "xtypes/xcache/record.hpp"

namespace memcached::client {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Result;
using xseg::Seconds;
using xseg::Status;

constexpr size_t kLongestReplyLine = 8192;

template <typename Number>
bool read_digits(std::string_view word, Number& number) {
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && end == word.end();
}

// Parses a time to live. Some memcached releases put a minus sign before every time in an `me`.
bool read_expiry(std::string_view word, Seconds now, Seconds& expiry) {
  if (word == "-1") return true;
  uint32_t left = 0;
  if (!read_digits(word.substr(word.starts_with('-') ? 1 : 0), left)) return false;
  expiry = left > INT32_MAX ? now : now + left;  // A just-expired item's time wraps around.
  return true;
}

bool read_access(std::string_view word, Seconds now, Seconds& last_access) {
  Seconds idle = 0;
  if (!read_digits(word, idle)) return false;
  last_access = now - std::min(now, idle);
  return true;
}

bool read_returned_flag(char letter, std::string_view token, Seconds now, Result& result) {
  const auto mark = [&](unsigned bit) {
    result.marks |= static_cast<uint8_t>(bit);
    return true;
  };
  switch (letter) {
    case 'f':
      return read_digits(token, result.flags);
    case 'c':
      return read_digits(token, result.cas);
    case 's':
      return read_digits(token, result.number);
    case 't':
      return read_expiry(token, now, result.expiry);
    case 'l':
      return read_access(token, now, result.last_access);
    case 'h':
      return mark(token == "1" ? xtypes::kFetched : 0);
    case 'b':
      return mark(xtypes::kBinaryKey);
    case 'X':
      return mark(xtypes::kStale);
    case 'Z':
      return mark(xtypes::kWon);
    case 'W':
      return mark(xseg::kWins);
    default:
      return true;
  }
}

std::optional<Result> success_of(const Command& command, const Reply& reply, Seconds now) {
  const bool counts = command.op == Op::kIncrement || command.op == Op::kDecrement;
  const bool reads = returns_value(command.op) && !command.has(xseg::kNoValue);
  if ((reply.code == "VA") != (counts || reads)) return std::nullopt;
  Result result{.status = Status::kOk, .last_access = now};
  for (std::string_view flags = reply.rest; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (!read_returned_flag(flag.front(), flag.substr(1), now, result)) return std::nullopt;
  }
  if (counts) return read_digits(reply.value, result.number) ? std::optional(result) : std::nullopt;
  if (reads) {
    result.value = reply.value;
    result.number = reply.value.size();
  }
  const bool looks_new = result.marks == xseg::kWins && result.number == 0 &&
                         result.expiry == xseg::kNever && result.last_access == now;
  if (command.has(xseg::kCreate) && returns_value(command.op) && looks_new)
    result.marks |= xseg::kCreated;
  if (command.op <= Op::kTouch && !is_plain_key(command.key)) result.marks |= xtypes::kBinaryKey;
  return result;
}

std::optional<Result> description_of(const Command& command, std::string_view words, Seconds now) {
  Result result{.status = Status::kOk};
  if (take_word(words) != command.key) result.marks |= xtypes::kBinaryKey;
  bool is_sound = true;
  while (!words.empty()) {
    const std::string_view word = take_word(words);
    const std::string_view name = word.substr(0, word.find('='));
    const std::string_view value = word.substr(word.find('=') + 1);
    if (name == "exp") is_sound &= read_expiry(value, now, result.expiry);
    if (name == "la") is_sound &= read_access(value, now, result.last_access);
    if (name == "cas") is_sound &= read_digits(value, result.cas);
    if (name == "size") is_sound &= read_digits(value, result.number);
    if (word == "fetch=yes") result.marks |= xtypes::kFetched;
  }
  result.number -= std::min(result.number, item_size_of(command));
  return is_sound ? std::optional(result) : std::nullopt;
}

Result refusal_of(std::string_view line) {
  if (line.ends_with("non-numeric value")) return {.status = Status::kNotNumeric};
  if (line == "SERVER_ERROR object too large for cache") return {.status = Status::kTooLarge};
  if (line.starts_with("SERVER_ERROR out of memory")) return {.status = Status::kNoMemory};
  return {.status = Status::kServerError, .value = line};
}

}  // namespace

Reply next_reply(std::string_view input) {
  constexpr Reply kGarbled{.is_garbled = true};
  const size_t end = input.substr(0, kLongestReplyLine).find('\n');
  if (end == std::string_view::npos) return {.is_garbled = input.size() >= kLongestReplyLine};
  if (end < 2 || input[end - 1] != '\r') return kGarbled;
  Reply reply{.size = end + 1, .line = input.substr(0, end - 1)};
  reply.rest = reply.line;
  reply.code = take_word(reply.rest);
  if (reply.code != "VA" && reply.code != "VALUE") return reply;

  std::string_view words = reply.rest;
  if (reply.code == "VALUE") {
    take_word(words);
    take_word(words);
  }
  size_t size = 0;
  if (!read_digits(take_word(words), size) || size > xseg::limits::kValueBytes) return kGarbled;
  if (reply.code == "VA") reply.rest = words;
  reply.size += size + 2;
  if (input.size() < reply.size) return {.size = reply.size};
  reply.value = input.substr(end + 1, size);
  return input.substr(reply.size - 2, 2) == "\r\n" ? reply : kGarbled;
}

std::optional<Result> result_of(const Command& command, const Reply& reply, Seconds now) {
  const auto only_if = [](bool fits, Status status) {
    return fits ? std::optional(Result{.status = status}) : std::nullopt;
  };
  const std::string_view code = reply.code;
  if (reply.is_error()) return refusal_of(reply.line);
  if (command.op == Op::kPing) return only_if(code == "MN", Status::kOk);
  if (command.op == Op::kFlush) return only_if(code == "OK", Status::kOk);
  if (command.op == Op::kControl && code.starts_with("MEMLIMIT_")) return refusal_of(reply.line);
  if (!is_on_item(command.op)) return only_if(code == "END" || code == "OK", Status::kOk);
  const bool gets = command.op <= Op::kTouch;
  if (code == "EN") return only_if(gets, Status::kNotFound);
  if (only_inspects(command)) {
    return code == "ME" ? description_of(command, reply.rest, now) : std::nullopt;
  }
  if (code == "HD" || code == "VA") return success_of(command, reply, now);
  if (code == "NF") return only_if(!gets, Status::kNotFound);
  if (code == "NS") return only_if(!gets, Status::kNotStored);
  return only_if(!gets && code == "EX", Status::kExists);
}

Hit next_hit(std::string_view input) {
  constexpr std::string_view kStart = "VALUE ";
  const size_t key_end = input.starts_with(kStart) ? input.find(' ', kStart.size()) : input.size();
  if (key_end >= input.size()) return {};
  const char* at = &input[key_end];
  const auto take_number = [&](auto& number) {
    if (at == input.end() || *at != ' ') return false;
    const auto [end, error] = std::from_chars(at + 1, input.end(), number);
    at = end;
    return error == std::errc();
  };
  uint32_t flags = 0;
  uint32_t size = 0;
  uint64_t cas = 0;
  if (!take_number(flags) || !take_number(size) || !take_number(cas)) return {};
  const std::string_view rest(at, input.end());
  if (rest.size() < size_t{size} + 4 || !rest.starts_with("\r\n") ||
      !rest.substr(size_t{size} + 2).starts_with("\r\n")) {
    return {};
  }
  return {input.size() - rest.size() + size + 4, input.substr(0, key_end).substr(kStart.size()),
          rest.substr(2, size), flags, cas};
}

std::string_view stat_in(std::string_view lines, std::string_view name) {
  const std::string start = "STAT " + std::string(name) + " ";
  const size_t at = lines.find(start);
  if (at == std::string_view::npos) return {};
  lines.remove_prefix(at + start.size());
  return lines.substr(0, lines.find_first_of("\r\n"));
}

}  // namespace memcached::client

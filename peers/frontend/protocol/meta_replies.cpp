// How TextCodec encodes the replies to meta commands.

#include "peers/common/bytes/base64.hpp"
#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/writer.hpp"
#include "peers/frontend/protocol/text_codec.hpp"

namespace frontend {
namespace {

using memcached::Writer;
using xseg::Status;

// The most that a reply adds to the text of its command's flags: a key in base64, and a number for
// each flag that returns one.
constexpr size_t kLongestReply = 512;

// The token that follows a flag's letter, if the command has that flag.
std::optional<std::string_view> token_of(std::string_view flags, char letter) {
  while (!flags.empty()) {
    const std::string_view flag = take_word(flags);
    if (flag.front() == letter) return flag.substr(1);
  }
  return std::nullopt;
}

// Whether the C flag of an `mg` matches the item's CAS, so that the client has the value already.
bool is_unchanged(const Answer& answer) {
  const std::optional<std::string_view> cas =
      answer.format.with_cas ? token_of(answer.text, 'C') : std::nullopt;
  return cas && bytes::parse_unsigned(*cas) == answer.result.cas;
}

// For the s flag of an `ms`: the new size after an append or prepend, or else the size that was
// sent.
uint64_t stored_size(const Answer& answer) {
  if (answer.result.status == Status::kOk && joins_value(answer.op)) return answer.result.number;
  return bytes::parse_unsigned(answer.text).value_or(0);
}

// Whether the reply gives the key in base64. It always does if the key could break the line.
bool needs_base64(const Answer& answer) {
  const bool describes_item =
      answer.result.status == Status::kOk && (answer.format.verb == 'g' || answer.format.is_debug);
  return (describes_item ? answer.result.has(xtypes::kBinaryKey)
                         : token_of(answer.text, 'b').has_value()) ||
         answer.key.find(' ') != std::string_view::npos ||
         answer.key.find('\n') != std::string_view::npos;
}

void write_ttl(Writer& line, xseg::Seconds expiry, xseg::Seconds now) {
  if (expiry == xseg::kNever) {
    line << "-1";
  } else {
    line << expiry - std::min(expiry, now);
  }
}

uint64_t idle_seconds(const Answer& answer) {
  return answer.now - std::min(answer.now, answer.result.last_access);
}

// Writes a flag that describes the item, for an `mg` or `ma` that found it. T and N update
// `expiry`, so a t flag shows the effect of only those flags that come before it.
void write_item_flag(Writer& line, std::string_view flag, const Answer& answer,
                     xseg::Seconds& expiry) {
  const xseg::Result& result = answer.result;
  const char letter = flag.front();
  if (letter == 'T' || (letter == 'N' && result.has(xseg::kCreated))) {
    expiry = absolute_expiry_of_text(bytes::parse_signed(flag.substr(1)).value_or(0), answer.now);
  }
  if (letter == 't') write_ttl(line << " t", expiry, answer.now);
  if (letter == 'c') line << " c" << result.cas;
  if (answer.format.verb != 'g') return;
  if (letter == 'f') line << " f" << result.flags;
  if (letter == 's') line << " s" << result.number;
  if (letter == 'l') line << " l" << idle_seconds(answer);
  if (letter == 'h') line << (result.has(xtypes::kFetched) ? " h1" : " h0");
}

void write_flags(Writer& line, const Answer& answer) {
  const bool is_ok = answer.result.status == Status::kOk;
  const char verb = static_cast<char>(answer.format.verb);
  xseg::Seconds expiry = answer.result.expiry;
  for (std::string_view flags = answer.text; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (flag.front() == 'O') {
      line << " " << flag;
    } else if (flag.front() == 'k' && needs_base64(answer)) {
      line << " k" << bytes::to_base64(answer.key) << " b";
    } else if (flag.front() == 'k') {
      line << " k" << answer.key;
    } else if (verb == 's') {
      if (flag.front() == 'c') line << " c" << (is_ok ? answer.result.cas : 0);
      if (flag.front() == 's') line << " s" << stored_size(answer);
    } else if (is_ok && verb != 'd') {
      write_item_flag(line, flag, answer, expiry);
    }
  }
  if (!is_ok || verb != 'g') return;
  if (answer.result.has(xtypes::kWon)) line << " Z";
  if (answer.result.has(xtypes::kStale)) line << " X";
  if (answer.result.has(xseg::kWins)) line << " W";
}

// The reply to `me`.
void write_description(Writer& line, const Answer& answer) {
  const xseg::Result& result = answer.result;
  line << "ME " << (needs_base64(answer) ? bytes::to_base64(answer.key) : std::string(answer.key))
       << " exp=";
  write_ttl(line, result.expiry, answer.now);
  line << " la=" << idle_seconds(answer) << " cas=" << result.cas
       << " fetch=" << (result.has(xtypes::kFetched) ? "yes" : "no")
       << " cls=1 size=" << sizeof(xtypes::ItemHeader) + answer.key.size() + result.number;
}

// The reply's two-letter code. Empty if the status is an error.
std::string_view code_of(const Answer& answer) {
  const Status status = answer.result.status;
  if (status == Status::kOk) return "HD";
  if (status == Status::kNotFound) return returns_value(answer.op) ? "EN" : "NF";
  if (status == Status::kNotStored) return "NS";
  return status == Status::kExists ? "EX" : "";
}

// The q flag hides a miss of `mg`, and a success of any other command.
bool is_hidden(const Answer& answer) {
  if (!answer.format.quiet) return false;
  if (answer.format.verb == 'g') return answer.result.status == Status::kNotFound;
  return answer.result.status == Status::kOk;
}

}  // namespace

ReplyRest TextCodec::encode_meta(bytes::ByteBuffer& out, const Answer& answer) {
  const xseg::Result& result = answer.result;
  if (answer.format.too_large) return error_of(answer);
  const std::string_view code = code_of(answer);
  if (code.empty()) return error_of(answer);
  if (is_hidden(answer)) return {};

  Writer line(out, answer.text.size() + kLongestReply);
  const bool is_ok = result.status == Status::kOk;
  const bool with_value = answer.format.with_value && is_ok && !is_unchanged(answer);
  if (answer.format.is_debug && is_ok) {
    write_description(line, answer);
  } else if (with_value && answer.format.verb == 'g') {
    write_flags(line << "VA " << result.value_size(), answer);
    line << "\r\n";
    return value_of(result, "\r\n");
  } else if (with_value) {
    const std::string digits = std::to_string(result.number);
    write_flags(line << "VA " << digits.size(), answer);
    line << "\r\n" << digits;
  } else {
    write_flags(line << code, answer);
  }
  line << "\r\n";
  return {};
}

}  // namespace frontend

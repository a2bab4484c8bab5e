// Parses the meta commands: mg, ms, md, ma, me and mn.

#include <bitset>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/bytes/decimal.hpp"
#include "peers/frontend/protocol/text_commands.hpp"

namespace frontend {
namespace {

using xseg::Op;

constexpr size_t kMaxWords = 20;
constexpr size_t kLongestOpaque = 32;  // With its letter.
constexpr std::string_view kInvalidFlag = "CLIENT_ERROR invalid flag\r\n";
constexpr std::string_view kBadToken = "CLIENT_ERROR bad token in command line format\r\n";

// Reads a command's flags into its action.
class Flags {
 public:
  Flags(Action& action, const TextContext& context) : action_(action), context_(context) {}

  // Returns an error reply, or an empty string if all flags are valid.
  std::string_view read(std::string_view text) {
    while (!text.empty()) {
      const std::string_view word = take_word(text);
      const auto letter = static_cast<unsigned char>(word.front());
      if (letter >= seen_.size()) return kInvalidFlag;
      if (seen_[letter]) return "CLIENT_ERROR duplicate flag\r\n";
      seen_[letter] = true;
      if (!read_flag(word.front(), word.substr(1))) return kInvalidFlag;
    }
    return error_;
  }

  bool has(char letter) const { return seen_[static_cast<size_t>(letter)]; }
  char mode() const { return mode_; }
  // The time of the N flag. In contrast, `create_expiry` is that of whichever of N and T came last.
  xseg::Seconds time_of_n() const { return time_of_n_; }
  // The error reply if the opaque token is too long, or else an empty string.
  std::string_view opaque_error() const {
    return opaque_size_ > kLongestOpaque ? "CLIENT_ERROR opaque token too long\r\n" : "";
  }

 private:
  // False if the letter is unknown.
  bool read_flag(char letter, std::string_view token) {
    xseg::Command& command = action_.command;
    switch (letter) {
      case 'b':
        command.key = bytes::from_base64(command.key, context_.decoded_key);
        action_.has_decoded_key = true;
        if (command.key.empty()) error_ = "CLIENT_ERROR error decoding key\r\n";
        return true;
      case 'T':
        command.expiry = command.create_expiry = time_of(token);
        return true;
      case 'N':
        command.create_expiry = time_of_n_ = time_of(token);
        return true;
      case 'R':
        command.refresh_before = time_of(token);
        if (has('T')) command.options |= xseg::kRefreshByNewExpiry;
        return true;
      case 'F':
        return take(parse_client_flags(token), command.flags, error_.empty() ? kBadFormat : error_);
      case 'C':
        return take(bytes::parse_unsigned(token), command.cas, kBadToken);
      case 'E':
        return take(bytes::parse_unsigned(token), command.new_cas, kBadToken);
      case 'J':
        return take(bytes::parse_unsigned(token), command.initial,
                    "CLIENT_ERROR invalid numeric initial value\r\n");
      case 'D':
        return take(bytes::parse_unsigned(token), command.delta,
                    "CLIENT_ERROR invalid numeric delta value\r\n");
      case 'M':
        mode_ = token.empty() ? ' ' : token.front();
        return true;
      case 'O':
        opaque_size_ = 1 + token.size();
        return true;
      case 'c':
      case 'f':
      case 'h':
      case 'k':
      case 'l':
      case 'q':
      case 's':
      case 't':
      case 'u':
      case 'v':
      case 'x':
      case 'I':
      case 'L':
      case 'P':
        return true;
      default:
        return false;
    }
  }

  // Stores a parsed token, or records the error. Returns true, since the letter was known.
  template <typename T>
  bool take(std::optional<T> parsed, T& target, std::string_view error) {
    if (parsed) target = *parsed;
    if (!parsed) error_ = error;
    return true;
  }
  xseg::Seconds time_of(std::string_view token) {
    int64_t exptime = 0;
    take(bytes::parse_signed(token), exptime, kBadToken);
    return absolute_expiry_of_text(exptime, context_.now);
  }

  Action& action_;
  const TextContext& context_;
  std::bitset<127> seen_;
  std::string_view error_;
  char mode_ = 0;
  xseg::Seconds time_of_n_ = xseg::kNever;
  size_t opaque_size_ = 0;
};

bool has_more_words(std::string_view text, size_t most) {
  if (text.size() <= 2 * most) return false;
  for (; most != 0; --most) take_word(text);
  return !text.empty();
}

void add_if(bool condition, xseg::Command& command, xseg::Option option) {
  if (condition) command.options |= option;
}

// Each finish_ function sets a command's op and options from its flags. It returns an error reply,
// or an empty string on success.

std::string_view finish_get(xseg::Command& command, const Flags& flags) {
  command.op = flags.has('T') ? Op::kGetAndTouch : Op::kGet;
  command.cas = 0;  // The C flag of a get is compared when the reply is encoded.
  command.options |= xseg::kCompete;
  add_if(flags.has('N'), command, xseg::kCreate);
  add_if(flags.has('u'), command, xseg::kNotARead);
  add_if(!flags.has('v'), command, xseg::kNoValue);
  add_if(flags.has('h') || flags.has('l'), command, xseg::kWithExpiry);
  return {};
}

std::string_view finish_set(xseg::Command& command, const Flags& flags) {
  constexpr std::string_view kModes = "SREAP";
  constexpr std::array kOps{Op::kSet, Op::kReplace, Op::kAdd, Op::kAppend, Op::kPrepend};
  const size_t mode = flags.has('M') ? kModes.find(flags.mode()) : 0;
  if (mode == std::string_view::npos) return "CLIENT_ERROR invalid mode for ms M token\r\n";
  command.op = flags.has('C') && mode < 2 ? Op::kCompareAndSwap : kOps[mode];
  add_if(command.cas != 0, command, xseg::kIfCas);
  add_if(flags.has('I'), command, xseg::kInvalidate);
  add_if(flags.has('b'), command, xseg::kMarkBinaryKey);
  if (joins_value(command.op)) {
    command.create_expiry = flags.time_of_n();
    add_if(flags.has('N'), command, xseg::kCreate);
    add_if(flags.has('s'), command, xseg::kWithSize);
  }
  return {};
}

std::string_view finish_delete(xseg::Command& command, const Flags& flags) {
  command.op = Op::kDelete;
  add_if(flags.has('C'), command, xseg::kIfCas);
  add_if(flags.has('I'), command, xseg::kInvalidate);
  add_if(flags.has('T'), command, xseg::kSetExpiry);
  add_if(flags.has('x'), command, xseg::kEmptyValue);
  return {};
}

std::string_view finish_arithmetic(xseg::Command& command, const Flags& flags) {
  const char mode = flags.has('M') ? flags.mode() : 'I';
  if (mode != 'I' && mode != '+' && mode != 'D' && mode != '-') {
    return "CLIENT_ERROR invalid mode for ma M token\r\n";
  }
  command.op = mode == 'I' || mode == '+' ? Op::kIncrement : Op::kDecrement;
  if (!flags.has('D')) command.delta = 1;
  add_if(command.cas != 0, command, xseg::kIfCas);
  add_if(flags.has('N'), command, xseg::kCreate);
  add_if(flags.has('T'), command, xseg::kSetExpiry);
  return {};
}

std::string_view read_debug_command(Action& action, std::string_view rest,
                                    const TextContext& context) {
  if (is_too_long(action.command.key)) return kBadFormat;
  if (take_word(rest) == "b") {
    action.command.key = bytes::from_base64(action.command.key, context.decoded_key);
    action.has_decoded_key = true;
  }
  action.format.is_debug = true;
  action.command.options = xseg::kNoValue | xseg::kNotARead | xseg::kWithExpiry;
  return action.command.key.empty() ? kBadFormat : "";
}

bool has_unreadable_flag(std::string_view flags) {
  while (!flags.empty()) {
    const char first = take_word(flags).front();
    if ((first < 'A' || first > 'z') && (first < '0' || first > '9')) return true;
  }
  return false;
}

std::string_view read_command(TextCommand& parsed, char verb, std::string_view rest,
                              const TextContext& context) {
  if (std::string_view("gsdae").find(verb) == std::string_view::npos) return kUnknownCommand;
  if (rest.empty()) return kBadFormat;
  Action& action = parsed.action;
  action.kind = Action::Kind::kRequest;
  action.format.verb = static_cast<uint8_t>(verb);
  action.command.key = take_word(rest);
  if (verb == 'e') return read_debug_command(action, rest, context);
  action.text = rest;  // For an `ms`, this starts with the size of the value.
  const bool has_too_many_flags = has_more_words(rest, kMaxWords - 2);
  if (verb == 's') {
    parsed.data_bytes = parse_data_size(take_word(rest));
    if (!parsed.data_bytes) return kBadFormat;
  }

  Flags flags(action, context);
  const std::string_view refusal = is_too_long(action.command.key) ? kBadFormat
                                   : has_too_many_flags
                                       ? "CLIENT_ERROR options flags are too long\r\n"
                                       : flags.read(rest);
  if (!refusal.empty()) {
    if (has_unreadable_flag(rest)) return kBadFormat;
    return verb == 'a' ? "CLIENT_ERROR invalid or duplicate flag\r\n" : refusal;
  }
  // Every command treats a CAS of zero as no CAS.
  add_if(action.command.new_cas != 0, action.command, xseg::kNewCas);
  action.format.quiet = flags.has('q');
  action.format.with_cas = flags.has('C') && verb == 'g';
  action.format.with_value = flags.has('v') && (verb == 'g' || verb == 'a');
  const auto finish = verb == 'g'   ? finish_get
                      : verb == 's' ? finish_set
                      : verb == 'd' ? finish_delete
                                    : finish_arithmetic;
  const std::string_view error = finish(action.command, flags);
  return error.empty() ? flags.opaque_error() : error;
}

}  // namespace

TextCommand parse_meta_command(char verb, std::string_view rest, const TextContext& context) {
  TextCommand parsed;
  const std::string_view reply = verb == 'n' ? "MN\r\n" : read_command(parsed, verb, rest, context);
  if (!reply.empty()) parsed.action = reply_with(reply);
  return parsed;
}

}  // namespace frontend

#include "peers/frontend/protocol/text_codec.hpp"

#include <new>

#include "peers/common/memcached/error_lines.hpp"

namespace frontend {
namespace {

constexpr Action kLineTooLong{.kind = Action::Kind::kClose,
                              .text = "CLIENT_ERROR line too long\r\n"};
constexpr Action kBadLogin = reply_with("CLIENT_ERROR bad authentication token format\r\n");
constexpr Action kLoginTooLong = reply_with("CLIENT_ERROR auth token too long\r\n");

// The data of a login is a user, a space, and a password, which may hold spaces.
Action login_with(std::string_view data) {
  const size_t space = data.find(' ');
  if (space == std::string_view::npos) return kBadLogin;
  return {.kind = Action::Kind::kLogin,
          .command = {.key = data.substr(0, space), .value = data.substr(space + 1)}};
}

}  // namespace

[[gnu::flatten]] const Action& TextCodec::next(std::string_view& input, xseg::Seconds now) {
  if (!command_.keys.empty()) return next_key();
  if (!has_enough(input)) return kIncomplete;

  const size_t end = std::min(input.find('\n', searched_), input.size());
  if (end > kLongestLine &&
      (end > kLongestKeysLine || !is_authorized() || !takes_many_keys(input))) {
    set_last_command(input);
    return kLineTooLong;
  }
  if (end == input.size()) {
    searched_ = end;
    return kIncomplete;
  }
  searched_ = 0;

  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  set_last_command(line);
  // Built in place: copying a struct that was just written stalls the processor for longer than
  // the parsing takes.
  new (&command_) TextCommand(
      is_authorized() ? parse_text_command(line, {now, options().allows_flush, decoded_key_})
                      : parse_login(line));
  if (command_.data_bytes) return with_data(end + 1, input);
  input.remove_prefix(end + 1);
  return command_.keys.empty() ? command_.action : next_key();
}

std::string_view TextCodec::finish_login(bool accepted) {
  set_logged_in(accepted);
  return accepted ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n";
}

const Action& TextCodec::next_key() {
  command_.action.command.key = take_word(command_.keys);
  command_.action.format.ends_command = command_.keys.empty();
  return command_.action;
}

// Completes a command whose line is followed by a data block.
[[gnu::noinline]] const Action& TextCodec::with_data(size_t line_bytes, std::string_view& input) {
  Action& action = command_.action;
  const bool is_login = action.kind == Action::Kind::kLogin;
  const size_t data_bytes = command_.data_bytes.value_or(0);
  const size_t total = line_bytes + data_bytes + 2;
  if (action.kind == Action::Kind::kReply ||
      data_bytes > (is_login ? CodecOptions::kLongestLogin : options().largest_value)) {
    input.remove_prefix(line_bytes);
    discard(total - line_bytes);
    if (action.kind == Action::Kind::kRequest) refuse_value();
    return is_login ? kLoginTooLong : action;
  }
  if (input.size() < total) return want(total);  // The line is parsed again once its data is here.

  action.command.value = input.substr(line_bytes, data_bytes);
  const bool ends_well = input.substr(total - 2, 2) == "\r\n";
  input.remove_prefix(total);
  if (is_login) {
    action = ends_well ? login_with(action.command.value)
                       : reply_with("CLIENT_ERROR bad command line termination\r\n");
  } else if (!ends_well) {
    action = reply_with("CLIENT_ERROR bad data chunk\r\n",
                        action.format.quiet && action.format.verb == 0);
  }
  return action;
}

// Refuses a value that is too large. A set, and a meta set in any mode, then deletes the key's old
// value, which is out of date.
void TextCodec::refuse_value() {
  Action& action = command_.action;
  if (action.command.op == xseg::Op::kSet || action.format.verb != 0) {
    action.command = {.op = xseg::Op::kDelete, .key = action.command.key};
  } else {
    const xseg::Command refused = action.command;
    action = reply_with(memcached::error_line_of(xseg::Status::kTooLarge), action.format.quiet);
    action.command = refused;
  }
  action.format.too_large = true;
}

}  // namespace frontend

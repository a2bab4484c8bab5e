#include "peers/common/memcached/text_codec.hpp"

#include <new>

#include "peers/common/memcached/meta_replies.hpp"
#include "peers/common/memcached/text_replies.hpp"
#include "peers/common/memcached/words.hpp"

namespace memcached {
namespace {

constexpr Call kLineTooLong{.kind = Call::Kind::kClose, .text = "CLIENT_ERROR line too long\r\n"};
constexpr Call kBadLogin = reply_with("CLIENT_ERROR bad authentication token format\r\n");
constexpr Call kLoginTooLong = reply_with("CLIENT_ERROR auth token too long\r\n");

// The data of a login is a user, a space, and a password, which may hold spaces.
Call login_with(std::string_view data) {
  const size_t space = data.find(' ');
  if (space == std::string_view::npos) return kBadLogin;
  return {.kind = Call::Kind::kLogin,
          .command = {.key = data.substr(0, space), .value = data.substr(space + 1)}};
}

}  // namespace

[[gnu::flatten]] const Call& TextCodec::next(std::string_view& input, xseg::Seconds now) {
  if (!command_.keys.empty()) return next_key();
  if (!has_enough(input)) return kIncomplete;

  const size_t end = std::min(input.find('\n', searched_), input.size());
  if (end > kLongestLine && (end > kLongestKeysLine || !may_act() || !takes_many_keys(input))) {
    return kLineTooLong;
  }
  if (end == input.size()) {
    searched_ = end;
    return kIncomplete;
  }
  searched_ = 0;

  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  // Built in place: copying a struct that was just written stalls the processor for longer than
  // the parsing takes.
  new (&command_)
      TextCommand(may_act() ? parse_text_command(line, {now, rules().allows_flush, decoded_key_})
                            : parse_login(line));
  if (command_.data_bytes) return with_data(end + 1, input);
  input.remove_prefix(end + 1);
  return command_.keys.empty() ? command_.call : next_key();
}

std::string_view TextCodec::settle_login(bool accepted) {
  note_login(accepted);
  return accepted ? "STORED\r\n" : "CLIENT_ERROR authentication failure\r\n";
}

ReplyRest TextCodec::encode(bytes::ByteBuffer& out, const Answer& answer) const {
  return answer.form.verb == 0 ? encode_text_reply(out, answer) : encode_meta_reply(out, answer);
}

void TextCodec::encode(bytes::ByteBuffer& out, const ReplyForm& /*form*/,
                       const AdminReply& reply) const {
  encode_text_reply(out, reply);
}

const Call& TextCodec::next_key() {
  command_.call.command.key = take_word(command_.keys);
  command_.call.form.ends_command = command_.keys.empty();
  return command_.call;
}

[[gnu::noinline]] const Call& TextCodec::with_data(size_t line_bytes, std::string_view& input) {
  Call& call = command_.call;
  const bool is_login = call.kind == Call::Kind::kLogin;
  const size_t data_bytes = command_.data_bytes.value_or(0);
  const size_t total = line_bytes + data_bytes + 2;
  if (call.kind == Call::Kind::kReply ||
      data_bytes > (is_login ? Rules::kLongestLogin : rules().largest_value)) {
    input.remove_prefix(line_bytes);
    discard(total - line_bytes);
    if (call.kind == Call::Kind::kRequest) refuse_value();
    return is_login ? kLoginTooLong : call;
  }
  if (input.size() < total) return want(total);  // The line is read again once its data is here.

  call.command.value = input.substr(line_bytes, data_bytes);
  const bool ends_well = input.substr(total - 2, 2) == "\r\n";
  input.remove_prefix(total);
  if (is_login) {
    call = ends_well ? login_with(call.command.value)
                     : reply_with("CLIENT_ERROR bad command line termination\r\n");
  } else if (!ends_well) {
    call = reply_with("CLIENT_ERROR bad data chunk\r\n", call.form.quiet && call.form.verb == 0);
  }
  return call;
}

// A set, and a meta set in any mode, must not leave the older value to be read.
void TextCodec::refuse_value() {
  Call& call = command_.call;
  if (call.command.op == xseg::Op::kSet || call.form.verb != 0) {
    call.command = {.op = xseg::Op::kDelete, .key = call.command.key};
  } else {
    call = reply_with(error_line_of(xseg::Status::kTooLarge), call.form.quiet);
  }
  call.form.too_large = true;
}

}  // namespace memcached

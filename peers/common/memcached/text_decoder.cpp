#include "peers/common/memcached/text_decoder.hpp"

#include <new>

#include "peers/common/memcached/text_encoder.hpp"
#include "peers/common/memcached/words.hpp"

namespace memcached {

namespace {

constexpr Call kIncomplete{};
constexpr Call kLineTooLong{.kind = Call::Kind::kClose, .reply = "CLIENT_ERROR line too long\r\n"};

}  // namespace

const Call& TextDecoder::next(std::string_view& input, xseg::Seconds now) {
  if (!command_.keys.empty()) return next_key();
  const size_t discarded = std::min(to_discard_, input.size());
  input.remove_prefix(discarded);
  to_discard_ -= discarded;
  if (input.size() < wanted_) return kIncomplete;
  wanted_ = 0;

  const size_t end = std::min(input.find('\n', searched_), input.size());
  if (end > kLongestLine && (end > kLongestKeysLine || !takes_many_keys(input)))
    return kLineTooLong;
  if (end == input.size()) {
    searched_ = end;
    return kIncomplete;
  }
  searched_ = 0;

  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  // Built in place: copying a struct that was just written stalls the processor for longer than
  // the parsing takes.
  new (&command_) TextCommand(parse_text_command(line, now));
  if (command_.data_bytes) return with_data(end + 1, input);
  input.remove_prefix(end + 1);
  return command_.keys.empty() ? command_.call : next_key();
}

const Call& TextDecoder::next_key() {
  command_.call.command.key = take_word(command_.keys);
  command_.call.form.ends_command = command_.keys.empty();
  return command_.call;
}

const Call& TextDecoder::with_data(size_t line_bytes, std::string_view& input) {
  Call& call = command_.call;
  const size_t data_bytes = command_.data_bytes.value_or(0);
  const size_t total = line_bytes + data_bytes + 2;
  if (data_bytes > largest_value_) {
    input.remove_prefix(line_bytes);
    to_discard_ = total - line_bytes;
    if (call.command.op == xseg::Op::kSet) {
      call.command = {.op = xseg::Op::kDelete, .key = call.command.key};
    } else {
      call = reply_with(kTooLargeReply, call.form.silent);
    }
    call.form.too_large = true;
    return call;
  }
  if (input.size() < total) {
    wanted_ = total;  // The line is read again once its data is here.
    return kIncomplete;
  }
  call.command.value = input.substr(line_bytes, data_bytes);
  if (input.substr(total - 2, 2) != "\r\n") {
    call = reply_with("CLIENT_ERROR bad data chunk\r\n", call.form.silent);
  }
  input.remove_prefix(total);
  return call;
}

}  // namespace memcached

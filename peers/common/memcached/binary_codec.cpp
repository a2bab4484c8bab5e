#include "peers/common/memcached/binary_codec.hpp"

#include <new>

#include "peers/common/memcached/binary_replies.hpp"
#include "xseg/limits.hpp"

namespace memcached {
namespace {

using binary::Be32;
using binary::Be64;
using binary::Verb;
using xseg::Op;

// memcached takes a larger size for a broken stream, and does not skip so much.
constexpr size_t kLargestBody = size_t{1} << 30;

// What a verb's packet must look like, and the op that it stands for.
struct Shape {
  uint8_t extras_size;
  bool has_key;
  bool has_value;
  Op op = Op::kControl;
};

constexpr Shape shape_of(Verb verb) {
  using enum Verb;
  switch (verb) {
    case kGet:
    case kGetWithKey:
      return {0, true, false, Op::kGet};
    case kGetAndTouch:
    case kGetAndTouchWithKey:
      return {4, true, false, Op::kGetAndTouch};
    case kTouch:
      return {4, true, false, Op::kTouch};
    case kSet:
      return {8, true, true, Op::kSet};
    case kAdd:
      return {8, true, true, Op::kAdd};
    case kReplace:
      return {8, true, true, Op::kReplace};
    case kAppend:
      return {0, true, true, Op::kAppend};
    case kPrepend:
      return {0, true, true, Op::kPrepend};
    case kDelete:
      return {0, true, false, Op::kDelete};
    case kIncrement:
      return {20, true, false, Op::kIncrement};
    case kDecrement:
      return {20, true, false, Op::kDecrement};
    case kFlush:
      return {0, false, false, Op::kFlush};
    case kGetConfig:
      return {0, true, false};
    case kLogin:
    case kLoginStep:
      return {0, true, true};
    default:
      return {0, false, false};
  }
}

bool is_well_formed(Verb verb, size_t extras_size, size_t key_size, size_t value_size) {
  const Shape shape = shape_of(verb);
  return (extras_size == shape.extras_size || (verb == Verb::kFlush && extras_size == 4)) &&
         ((key_size != 0) == shape.has_key || verb == Verb::kStat) &&
         (value_size == 0 || shape.has_value);
}

bool is_sasl(Verb verb) { return verb >= Verb::kListMechanisms; }

}  // namespace

template <typename Reply>
const Call& BinaryCodec::reply(const Reply& what, Call::Kind kind) {
  text_.clear();
  binary::write_reply(text_, call_.form, what);
  call_.kind = kind;
  call_.text = text_.view();
  return call_;
}

const Call& BinaryCodec::next(std::string_view& input, xseg::Seconds now) {
  constexpr size_t kHeader = sizeof(binary::Header);
  if (!has_enough(input) || input.empty()) return kIncomplete;
  new (&call_) Call{.kind = Call::Kind::kClose};
  if (static_cast<uint8_t>(input.front()) != binary::kRequestMagic) return call_;
  if (input.size() < kHeader) return kIncomplete;

  const auto header = binary::read<binary::Header>(input);
  const auto [verb, quiet] = binary::meaning_of(header.opcode);
  call_.form.quiet = quiet;
  call_.form.verb = header.opcode;
  call_.form.opaque = header.opaque;
  const size_t key_size = header.key_size;
  const size_t value_at = kHeader + header.extras_size + key_size;
  const size_t total = kHeader + size_t{header.body_size};
  if (value_at > total) return reply(binary::kUnknownCommand, Call::Kind::kClose);
  if (header.body_size > kLargestBody) return reply(binary::kInvalid, Call::Kind::kClose);
  if (!may_act() && !is_sasl(verb)) return reply(binary::kNotAllowed, Call::Kind::kClose);
  if (key_size > xseg::limits::kKeyBytes ||
      (verb != Verb::kUnknown &&
       !is_well_formed(verb, header.extras_size, key_size, total - value_at))) {
    return reply(binary::kInvalid, Call::Kind::kClose);
  }

  const bool is_known = verb != Verb::kUnknown && (rules().needs_login || !is_sasl(verb));
  const bool fits =
      total - value_at <= (is_sasl(verb) ? Rules::kLongestLogin : rules().largest_value);
  const size_t taken = is_known && fits ? total : value_at;
  if (input.size() < taken) return want(taken);
  const Packet packet{.verb = verb,
                      .cas = header.cas,
                      .extras = input.substr(kHeader, header.extras_size),
                      .key = input.substr(value_at - key_size, key_size),
                      .value = input.substr(value_at, taken - value_at)};
  input.remove_prefix(taken);
  discard(total - taken);
  if (!is_known) return reply(binary::kUnknownCommand);
  return fits ? act_on(packet, now) : refuse_value(packet);
}

std::string_view BinaryCodec::settle_login(bool accepted) {
  note_login(accepted);
  return (accepted ? reply("Authenticated") : reply(binary::kNotAllowed)).text;
}

ReplyRest BinaryCodec::encode(bytes::ByteBuffer& out, const Answer& answer) const {
  return binary::write_reply(out, answer);
}

void BinaryCodec::encode(bytes::ByteBuffer& out, const ReplyForm& form,
                         const AdminReply& reply) const {
  binary::write_reply(out, form, reply);
}

const Call& BinaryCodec::act_on(const Packet& packet, xseg::Seconds now) {
  switch (packet.verb) {
    case Verb::kQuit:
      return call_.form.quiet ? call_ : reply("", Call::Kind::kClose);
    case Verb::kNoop:
      return reply("");
    case Verb::kVersion:
      return reply(kVersion);
    case Verb::kListMechanisms:
      return reply("PLAIN");
    case Verb::kLogin:
    case Verb::kLoginStep:
      return login(packet);
    case Verb::kStat:
      if (packet.key.find("cachedump") != std::string_view::npos) return reply(binary::kNotFound);
      return admin("stats ", packet.key);
    case Verb::kGetConfig:
      return admin("config get ", packet.key);
    default:
      if (packet.verb == Verb::kFlush && !rules().allows_flush) return reply(binary::kNotAllowed);
      return request(packet, now);
  }
}

const Call& BinaryCodec::admin(std::string_view command, std::string_view argument) {
  text_.clear();
  text_.append(command);
  text_.append(argument);
  call_.kind = Call::Kind::kAdmin;
  call_.text = text_.view();
  return call_;
}

const Call& BinaryCodec::request(const Packet& packet, xseg::Seconds now) {
  call_.kind = Call::Kind::kRequest;
  xseg::Command& command = call_.command;
  command.op = shape_of(packet.verb).op;
  command.key = packet.key;
  command.value = packet.value;
  command.cas = returns_value(command.op) ? 0 : packet.cas;
  if (command.cas != 0) command.options = xseg::kIfCas;
  if (packet.extras.empty()) return call_;

  // Every kind of extras ends with an expiry time.
  const uint32_t exptime = binary::read<Be32>(packet.extras, packet.extras.size() - 4);
  command.expiry = absolute_expiry(exptime, now);
  if (packet.extras.size() == 8) {
    command.flags = binary::read<Be32>(packet.extras, 0);
    if (packet.cas != 0) command.op = Op::kCompareAndSwap;
  } else if (packet.extras.size() == 20) {
    command.delta = binary::read<Be64>(packet.extras, 0);
    command.initial = binary::read<Be64>(packet.extras, 8);
    command.create_expiry = command.expiry;
    if (exptime != UINT32_MAX) command.options |= xseg::kCreate;
  }
  return call_;
}

// PLAIN's message is "as whom\0user\0password" (RFC 4616). Anything else is a login that fails.
const Call& BinaryCodec::login(const Packet& packet) {
  call_.kind = Call::Kind::kLogin;
  const std::string_view message = packet.value;
  const size_t first = message.find('\0');
  const size_t second = message.find('\0', first + 1);
  if (packet.verb == Verb::kLogin && packet.key == "PLAIN" && second != std::string_view::npos) {
    call_.command.key = message.substr(first + 1, second - first - 1);
    call_.command.value = message.substr(second + 1);
  }
  return call_;
}

// A set must not leave the older value to be read.
const Call& BinaryCodec::refuse_value(const Packet& packet) {
  call_.form.too_large = !is_sasl(packet.verb);
  if (packet.verb != Verb::kSet) return reply(binary::kTooLarge);
  call_.kind = Call::Kind::kRequest;
  call_.command = {.op = Op::kDelete, .key = packet.key};
  return call_;
}

}  // namespace memcached

#include "peers/frontend/protocol/binary_codec.hpp"

#include <new>

#include "peers/common/bytes/layout.hpp"
#include "peers/common/memcached/expiry.hpp"
#include "peers/common/memcached/version.hpp"
#include "xseg/limits.hpp"

namespace frontend {
namespace {

using binary::Be32;
using binary::Be64;
using binary::Verb;
using xseg::Op;

// memcached treats a larger body as a corrupt stream, and closes the connection rather than skip
// it.
constexpr size_t kLargestBody = size_t{1} << 30;

// A flush may have an expiry time, and a stat may have a key.
bool is_well_formed(const binary::OpcodeInfo& info, size_t extras, size_t key, size_t value) {
  return (extras == info.extras_size || (info.op == Op::kFlush && extras == 4)) &&
         ((key != 0) == info.has_key || info.verb == Verb::kStat) && (value == 0 || info.has_value);
}

bool is_sasl(Verb verb) { return verb >= Verb::kListMechanisms; }

}  // namespace

const Action& BinaryCodec::next(std::string_view& input, xseg::Seconds now) {
  constexpr size_t kHeader = sizeof(binary::Header);
  if (!has_enough(input) || input.empty()) return kIncomplete;
  new (&action_) Action{.kind = Action::Kind::kClose};
  set_last_command(input.substr(0, kHeader));
  if (static_cast<uint8_t>(input.front()) != binary::kRequestMagic) return action_;
  if (input.size() < kHeader) return kIncomplete;

  const auto header = bytes::read<binary::Header>(input);
  const binary::OpcodeInfo& info = binary::kOpcodes[header.opcode];
  const Verb verb = info.verb;
  action_.format.quiet = info.quiet;
  action_.format.verb = header.opcode;
  action_.format.opaque = header.opaque;
  const size_t key_size = header.key_size;
  const size_t value_at = kHeader + header.extras_size + key_size;
  const size_t total = kHeader + size_t{header.body_size};
  if (value_at > total) return reply(binary::kUnknownCommand, Action::Kind::kClose);
  if (header.body_size > kLargestBody) return reply(binary::kInvalid, Action::Kind::kClose);
  if (!is_authorized() && !is_sasl(verb)) return reply(binary::kNotAllowed, Action::Kind::kClose);
  if (key_size > xseg::limits::kKeyBytes ||
      (verb != Verb::kUnknown &&
       !is_well_formed(info, header.extras_size, key_size, total - value_at))) {
    return reply(binary::kInvalid, Action::Kind::kClose);
  }

  const bool is_known = verb != Verb::kUnknown && (options().needs_login || !is_sasl(verb));
  const bool fits =
      total - value_at <= (is_sasl(verb) ? CodecOptions::kLongestLogin : options().largest_value);
  const size_t taken = is_known && fits ? total : value_at;
  if (input.size() < taken) return want(taken);
  const Packet packet{.info = info,
                      .cas = header.cas,
                      .extras = input.substr(kHeader, header.extras_size),
                      .key = input.substr(value_at - key_size, key_size),
                      .value = input.substr(value_at, taken - value_at)};
  input.remove_prefix(taken);
  discard(total - taken);
  if (!is_known) return reply(binary::kUnknownCommand);
  return fits ? dispatch(packet, now) : refuse_value(packet);
}

std::string_view BinaryCodec::finish_login(bool accepted) {
  set_logged_in(accepted);
  return (accepted ? reply({0, "Authenticated"}) : reply(binary::kNotAllowed)).text;
}

const Action& BinaryCodec::dispatch(const Packet& packet, xseg::Seconds now) {
  switch (packet.info.verb) {
    case Verb::kQuit:
      return action_.format.quiet ? action_ : reply(binary::kSuccess, Action::Kind::kClose);
    case Verb::kNoop:
      return reply(binary::kSuccess);
    case Verb::kVersion:
      return reply({0, memcached::kVersion});
    case Verb::kListMechanisms:
      return reply({0, "PLAIN"});
    case Verb::kLogin:
    case Verb::kLoginStep:
      return login(packet);
    case Verb::kStat:
      if (packet.key.find("cachedump") != std::string_view::npos) return reply(binary::kNotFound);
      return admin("stats ", packet.key);
    case Verb::kGetConfig:
      return admin("config get ", packet.key);
    default:
      if (packet.info.op == Op::kFlush && !options().allows_flush)
        return reply(binary::kNotAllowed);
      return request(packet, now);
  }
}

const Action& BinaryCodec::admin(std::string_view command, std::string_view argument) {
  text_.clear();
  text_.append(command);
  text_.append(argument);
  action_.kind = Action::Kind::kAdmin;
  action_.text = text_.view();
  return action_;
}

const Action& BinaryCodec::request(const Packet& packet, xseg::Seconds now) {
  action_.kind = Action::Kind::kRequest;
  xseg::Command& command = action_.command;
  command.op = packet.info.op;
  command.key = packet.key;
  command.value = packet.value;
  command.cas = returns_value(command.op) ? 0 : packet.cas;
  if (command.cas != 0) command.options = xseg::kIfCas;
  if (packet.extras.empty()) return action_;

  // Every kind of extras ends with an expiry time.
  const uint32_t exptime = bytes::read<Be32>(packet.extras, packet.extras.size() - 4);
  command.expiry = memcached::absolute_expiry(exptime, now);
  if (packet.extras.size() == 8) {
    command.flags = bytes::read<Be32>(packet.extras, 0);
    if (packet.cas != 0) command.op = Op::kCompareAndSwap;
  } else if (packet.extras.size() == 20) {
    command.delta = bytes::read<Be64>(packet.extras, 0);
    command.initial = bytes::read<Be64>(packet.extras, 8);
    command.create_expiry = command.expiry;
    if (exptime != UINT32_MAX) command.options |= xseg::kCreate;
  }
  return action_;
}

// PLAIN's message is "authzid\0user\0password" (RFC 4616). Any other message leaves the user and
// the password empty, so the login fails.
const Action& BinaryCodec::login(const Packet& packet) {
  action_.kind = Action::Kind::kLogin;
  const std::string_view message = packet.value;
  const size_t first = message.find('\0');
  const size_t second = message.find('\0', first + 1);
  const bool is_plain = packet.info.verb == Verb::kLogin && packet.key == "PLAIN";
  if (is_plain && second != std::string_view::npos) {
    action_.command.key = message.substr(first + 1, second - first - 1);
    action_.command.value = message.substr(second + 1);
  }
  return action_;
}

// Refuses a value that is too large. A set then deletes the key's old value, which is out of date.
const Action& BinaryCodec::refuse_value(const Packet& packet) {
  action_.format.too_large = !is_sasl(packet.info.verb);
  action_.command = {.op = packet.info.op, .key = packet.key};
  if (packet.info.op != Op::kSet) return reply(binary::kTooLarge);
  action_.kind = Action::Kind::kRequest;
  action_.command = {.op = Op::kDelete, .key = packet.key};
  return action_;
}

}  // namespace frontend

#include "peers/frontend/errors.hpp"

#include "peers/common/bytes/layout.hpp"
#include "peers/common/items/outage.hpp"
#include "peers/common/memcached/words.hpp"
#include "peers/frontend/protocol/binary_wire.hpp"

namespace frontend {
namespace {

// An error line with one of these is about a command that was understood.
constexpr auto kWordsOfRefusal =
    std::to_array<std::string_view>({"not allowed", "not enabled", "disabled", "denied",
                                     "unauthenticated", "too large", "failed to"});

Failure failure_of_line(std::string_view line, ErrorKind unless_an_error) {
  const bool blames_client = line.starts_with("CLIENT_ERROR") || line.starts_with("ERROR");
  if (!blames_client && !line.starts_with("SERVER_ERROR")) return {unless_an_error, line};
  line = line.substr(0, line.find('\r'));
  const auto is_in_line = [line](std::string_view words) {
    return line.find(words) != std::string_view::npos;
  };
  if (std::ranges::any_of(kWordsOfRefusal, is_in_line)) return {ErrorKind::kRefused, line};
  return {blames_client ? ErrorKind::kMalformed : ErrorKind::kServer, line};
}

Failure failure_of_packet(std::string_view packet) {
  const uint16_t status = bytes::read<binary::Header>(packet).status;
  if (status == binary::kSuccess.status) return {};
  const bool is_malformed =
      status == binary::kInvalid.status || status == binary::kUnknownCommand.status;
  return {is_malformed ? ErrorKind::kMalformed : ErrorKind::kRefused,
          packet.substr(sizeof(binary::Header))};
}

// A connection also closes with no reply at an HTTP request, and at a packet with a wrong magic.
bool is_quit(std::string_view command, bool is_binary) {
  if (is_binary) return command.starts_with(static_cast<char>(binary::kRequestMagic));
  memcached::skip_spaces(command);
  return memcached::take_word(command) == "quit";
}

}  // namespace

ErrorKind error_kind_of(const Answer& answer) {
  using enum xseg::Status;
  switch (answer.status()) {
    case kOk:
    case kExists:
      return ErrorKind::kNone;
    case kNotFound:
    case kNotStored:
      return items::is_outage_miss(answer.result) ? ErrorKind::kOutage : ErrorKind::kNone;
    case kNotNumeric:
    case kTooLarge:
    case kDenied:
      return ErrorKind::kRefused;
    case kServerError:
      return answer.server_error().starts_with("CLIENT_ERROR") ? ErrorKind::kRefused
                                                               : ErrorKind::kServer;
    default:
      return ErrorKind::kServer;
  }
}

Failure failure_of(const Action& action, const Codec& codec) {
  const bool is_binary = codec.state().dialect == net::Dialect::kBinary;
  if (action.format.too_large) return {ErrorKind::kRefused};
  if (!action.text.empty())
    return is_binary ? failure_of_packet(action.text)
                     : failure_of_line(action.text, ErrorKind::kNone);
  if (action.kind == Action::Kind::kReply)
    return failure_of_line(action.command.value, ErrorKind::kNone);
  if (is_quit(codec.last_command(), is_binary)) return {};
  return {ErrorKind::kMalformed, "not the memcached protocol"};
}

Failure failure_of(const AdminReply& reply) {
  if (reply.kind == AdminReply::Kind::kFailure) return {ErrorKind::kServer};
  if (reply.kind != AdminReply::Kind::kRefusal) return {};
  return failure_of_line(reply.text, ErrorKind::kRefused);
}

}  // namespace frontend

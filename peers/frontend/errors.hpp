#pragma once

// Tells whether a command failed, and whose fault that was.

#include "peers/frontend/protocol/codec.hpp"

namespace frontend {

enum class ErrorKind : uint8_t {
  kNone,
  kMalformed,  // The command could not be parsed.
  kRefused,    // It was understood, but is not allowed or does not suit its item.
  kServer,
  kOutage,  // The key was answered as absent, because its server or cell is down.
};

struct Failure {
  ErrorKind kind = ErrorKind::kNone;
  std::string_view message{};  // With no line ending. It points into the argument.
};

// For a request that was answered.
ErrorKind error_kind_of(const Answer& answer);
// For a kReply or a kClose, which is the last action that `codec` has parsed.
Failure failure_of(const Action& action, const Codec& codec);
Failure failure_of(const AdminReply& reply);

}  // namespace frontend

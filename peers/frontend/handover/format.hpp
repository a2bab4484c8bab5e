#pragma once

// Encodes and decodes the messages between a frontend and its successor. This does no I/O.
//
// On the socket, a message is a header and then a body, which messages.proto defines. The header is
// the version and the body's size, as two 32-bit numbers in the machine's byte order. A message
// starts a packet, and continues in as many further packets as it needs. Every version keeps its
// number in the first four bytes.

#include <optional>
#include <string>

#include "peers/frontend/connection_snapshot.hpp"
#include "peers/frontend/runtime_settings.hpp"

namespace frontend::handover {

constexpr uint32_t kVersion = 2;

struct Message {
  // The numbers are part of the format.
  enum class Kind : uint8_t {
    kAck = 1,  // The successor has taken the oldest message that it had yet to acknowledge.
    kStateRequest = 2,  // From a starting successor. The answer is every kListener, then kSettings.
    kListener = 3,      // Comes with the descriptor of a listening socket.
    kSettings = 4,      // Has `changes`.
    kConnection = 5,    // Has `snapshot`, and comes with the descriptor of the client's socket.
  };

  bool operator==(const Message&) const = default;

  Kind kind;
  RuntimeSettings::Changes changes{};
  ConnectionSnapshot snapshot{};
};

// Returns the header and the body. A message over protobuf's limit of 2 GiB gets an empty body,
// which the receiver refuses as malformed.
std::string encode(const Message& message);

// Reassembles messages from packets. Its memory grows with the bytes that have arrived, and not
// with the size that a header claims.
class Decoder {
 public:
  // Returns the message that this packet completes, if any. After an error it returns no more.
  std::optional<Message> add(std::string_view packet);
  // Why the sender cannot be understood, for a log line. Empty if there has been no error.
  std::string_view error() const { return error_; }

 private:
  std::string_view error_;
  size_t missing_ = 0;  // The bytes of the current body that have yet to arrive.
  std::string body_;
};

}  // namespace frontend::handover

#pragma once

#include <optional>

#include "peers/nbd/negotiation.hpp"
#include "xseg/command.hpp"

namespace nbd {

// A client's request that has been validated. Except for a flush, its range is not empty and lies
// within the volume.
struct Command {
  const Volume* volume;
  wire::Type type;
  uint16_t flags;
  uint64_t cookie;
  uint64_t offset;
  uint32_t length;
  std::string_view payload{};  // A write's data. Valid until bytes are next added to the input.
};

// Parses one client's bytes into Commands, and writes their replies. It does no I/O.
class Codec {
 public:
  // Writes the greeting to `out`. `volumes` and `out` must outlive the codec.
  Codec(std::span<const Volume> volumes, bytes::ByteBuffer& out)
      : out_(out), negotiation_(volumes, out) {}

  // Consumes one message from `in`. Sets `command` if the message is a valid command, and answers
  // any other message itself. Returns false if more bytes are needed, or if the session has ended.
  bool step(bytes::ByteBuffer& in, std::optional<Command>& command);
  // Writes the reply to a command. `data` is sent only for a read that succeeded.
  void reply(const Command& command, xseg::Status status, std::string_view data);

  bool is_negotiating() const { return negotiation_.chosen() == nullptr; }
  // Whether the client has disconnected, or has broken the protocol beyond recovery.
  bool is_ended() const { return is_ended_ || negotiation_.has_failed(); }

 private:
  bool skip_payload(bytes::ByteBuffer& in);

  bytes::ByteBuffer& out_;
  Negotiation negotiation_;
  bool is_ended_ = false;
  // An invalid write is answered only after its payload has been discarded, as clients expect.
  uint32_t to_skip_ = 0;
  wire::Reply error_reply_{};
};

}  // namespace nbd

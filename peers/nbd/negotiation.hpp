#pragma once

#include <span>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/nbd/volume.hpp"
#include "peers/nbd/wire.hpp"

namespace nbd {

// The server's side of the fixed newstyle handshake. It does no I/O.
class Negotiation {
 public:
  // Writes the greeting to `out`. The first volume is the default export. `volumes` and `out` must
  // outlive this object.
  Negotiation(std::span<const Volume> volumes, bytes::ByteBuffer& out);

  // Consumes and answers one message. Returns false if the message is not complete yet.
  bool step(bytes::ByteBuffer& in);

  // The volume that the client chose, or null until the negotiation has succeeded.
  const Volume* chosen() const { return chosen_; }
  // Whether the connection has to be closed, once the output is sent.
  bool has_failed() const { return has_failed_; }

 private:
  void handle_option(std::string_view data);
  void export_by_name(std::string_view name);
  void list(std::string_view data);
  void describe(std::string_view data);
  const Volume* find(std::string_view name) const;
  void reply(wire::OptionReply type, std::string_view first = {}, std::string_view second = {});

  std::span<const Volume> volumes_;
  bytes::ByteBuffer& out_;
  bool has_client_flags_ = false;
  bool wants_zeroes_ = true;
  uint32_t option_ = 0;
  const Volume* chosen_ = nullptr;
  bool has_failed_ = false;
};

}  // namespace nbd

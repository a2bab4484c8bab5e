#pragma once

#include <span>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/nbd/volume.hpp"
#include "peers/nbd/wire.hpp"

namespace nbd {

// The server's side of the fixed newstyle handshake. It does no I/O.
class Negotiation {
 public:
  // Writes the greeting. The first volume is the default. All must outlive it.
  Negotiation(std::span<const Volume> volumes, bytes::ByteBuffer& out);

  // Consumes and answers one message. False if that has not all come.
  bool step(bytes::ByteBuffer& in);

  // It ends in one of these two ways.
  const Volume* chosen() const { return chosen_; }
  bool has_failed() const { return has_failed_; }

 private:
  void act_on(std::string_view data);
  void export_by_name(std::string_view name);
  void list(std::string_view data);
  void describe(std::string_view data);
  const Volume* find(std::string_view name) const;
  void answer(wire::Answer type, std::string_view first = {}, std::string_view second = {});

  std::span<const Volume> volumes_;
  bytes::ByteBuffer& out_;
  bool has_client_flags_ = false;
  bool wants_zeroes_ = true;
  uint32_t option_ = 0;
  const Volume* chosen_ = nullptr;
  bool has_failed_ = false;
};

}  // namespace nbd

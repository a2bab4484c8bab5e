#pragma once

// Unix sockets in a segment's folder, for what lanes cannot carry: descriptors, and messages to a
// process that has no port. They keep packet boundaries, and never block.

#include <string>

#include "xseg/directory.hpp"

namespace xseg {

constexpr size_t kLargestPacket = size_t{32} << 10;

// Listens on a socket of this name, replacing any that exists. Throws Error.
Fd listen_for_packets(const Directory& directory, const std::string& file);
// Accepts a connection. Returns an empty Fd if none is waiting.
Fd accept_packets(int listener);
// Connects to a socket. Returns an empty Fd if nobody is listening.
Fd connect_for_packets(const Directory& directory, const std::string& file);

enum class Transfer : uint8_t { kDone, kLater, kEnded };

// Sends one packet of 1 to kLargestPacket bytes, with a copy of the descriptor `passed` unless that
// is negative. kLater means try again, and kEnded means that the connection is gone.
Transfer send_packet(int socket, std::string_view bytes, int passed = -1);

struct Packet {
  std::string bytes;
  Fd passed;  // Empty if none was sent, or if this process has no descriptor left.
};
// Receives one packet. kLater means that none is waiting, and kEnded that the connection is gone.
Transfer receive_packet(int socket, Packet& packet);

}  // namespace xseg

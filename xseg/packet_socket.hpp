#pragma once

// Unix sockets in a segment's folder, for what lanes cannot carry: descriptors, and words for a
// process that has no port. They keep the bounds of packets, and never block.

#include <string>

#include "xseg/directory.hpp"

namespace xseg {

constexpr size_t kLargestPacket = size_t{32} << 10;

// Takes the place of any socket of that name. Throws Error.
Fd listen_for_packets(const Directory& directory, const std::string& file);
// Each gives none if there is nobody on the other side for now.
Fd accept_packets(int listener);
Fd connect_for_packets(const Directory& directory, const std::string& file);

enum class Transfer : uint8_t { kDone, kLater, kEnded };

// `bytes` is not empty, and at most kLargestPacket. A copy of `passed` goes with it, if it is one.
Transfer send_packet(int socket, std::string_view bytes, int passed = -1);

struct Packet {
  std::string bytes;
  Fd passed;  // None if there was none, or if this process has no descriptor left.
};
Transfer receive_packet(int socket, Packet& packet);

}  // namespace xseg

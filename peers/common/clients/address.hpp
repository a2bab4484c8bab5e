#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace clients {

// Where a client's connection comes from. It is small, and can live in shared memory.
struct Address {
  enum class Family : uint8_t { kUnknown, kUnix, kIp4, kIp6 };

  // Returns the address of a socket's other end. It is kUnknown if the client has already gone.
  static Address of(int socket);

  // "10.0.0.7", "::1", "unix" or "unknown".
  std::string host() const;
  // "10.0.0.7:51234", "[::1]:51234" or "unix:12".
  std::string text() const;

  Family family = Family::kUnknown;
  std::array<uint8_t, 16> ip{};
  std::array<uint8_t, 3> unused{};
  uint32_t port = 0;  // For a Unix socket, the server's descriptor.
};
static_assert(sizeof(Address) == 24);

}  // namespace clients

#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <vector>

namespace net {

// An IPv4 or IPv6 address and port.
struct Address {
  // Every address of a host name or a numeric address. Throws xseg::Error if there is none.
  static std::vector<Address> resolve(const std::string& host, uint16_t port);
  // The other end of a connected socket.
  static Address remote_of(int fd);

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  // "127.0.0.1:11211" or "[::1]:11211".
  std::string text() const;

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

}  // namespace net

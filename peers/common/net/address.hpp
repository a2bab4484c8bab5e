#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "xseg/os/fd.hpp"

namespace net {

// An IPv4 or IPv6 address and port, or the path of a Unix socket.
struct Address {
  // Every address of "host", "host:port" or "[IPv6]:port". An empty host is every interface. This
  // and the next three throw xseg::Error.
  static std::vector<Address> resolve(const std::string& place, uint16_t default_port);
  // With port zero, a socket that is bound to one of them gets a free port.
  static std::vector<Address> resolve_host(const std::string& host, uint16_t port);
  // The host and the port of such a place, with no look-up.
  static std::pair<std::string, uint16_t> split(const std::string& place, uint16_t default_port);
  static std::vector<Address> parse_ip(const std::string& host, uint16_t port);
  static Address of_path(const std::string& path);
  // As `split`, but the port is left as text, if there is one.
  static std::pair<std::string, std::optional<std::string>> split_text(std::string_view place);
  // The two ends of a socket.
  static Address local_of(int fd);
  static Address remote_of(int fd);

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  bool is_path() const { return storage.ss_family == AF_UNIX; }
  bool is_loopback() const;
  // It stands for every interface.
  bool is_wildcard() const;
  // Sockets cannot listen on both.
  bool overlaps(const Address& other) const;
  // Zero for a path.
  uint16_t port() const;
  // "127.0.0.1:11211", "[::1]:11211", or the path.
  std::string text() const;
  // A non-blocking socket of this family, or none and errno.
  xseg::Fd open_socket(int type = SOCK_STREAM) const;

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

// Appends a socket address, unless the list has it. /etc/hosts may give one address twice.
void add_address(std::vector<Address>& addresses, const sockaddr* bytes, socklen_t size);
// The message for a host whose look-up failed.
std::string lookup_error(const std::string& host, std::string_view reason);

}  // namespace net

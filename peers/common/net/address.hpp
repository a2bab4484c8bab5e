#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "xseg/os/fd.hpp"

namespace net {

// An IPv4 or IPv6 address with a TCP or UDP port, or the path of a Unix socket.
struct Address {
  // Looks up all addresses of "host", "host:port" or "[IPv6]:port". An empty host means every
  // interface. It blocks, so an event loop uses resolver.hpp instead. Throws xseg::Error.
  static std::vector<Address> resolve(const std::string& host_port, uint16_t default_port);
  // Like `resolve`, for a bare host. Binding to port zero picks a free port.
  static std::vector<Address> resolve_host(const std::string& host, uint16_t port);
  // Splits "host[:port]" without a look-up. Throws xseg::UsageError if the port is invalid or zero.
  static std::pair<std::string, uint16_t> split(const std::string& host_port,
                                                uint16_t default_port);
  // Converts a numeric IP address without blocking. Returns an empty list for a name.
  static std::vector<Address> parse_ip(const std::string& host, uint16_t port);
  // Throws xseg::Error if the path is too long for a Unix socket.
  static Address of_path(const std::string& path);
  // Like `split`, but returns the port as unchecked text, if there is one.
  static std::pair<std::string, std::optional<std::string>> split_text(std::string_view host_port);
  // The local and the remote address of a socket.
  static Address local_of(int fd);
  static Address remote_of(int fd);

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  bool is_path() const { return storage.ss_family == AF_UNIX; }
  bool is_loopback() const;
  // Whether this is 0.0.0.0 or ::, which mean every interface.
  bool is_wildcard() const;
  // Whether sockets cannot listen on both addresses at the same time.
  bool overlaps(const Address& other) const;
  // Returns zero for a Unix socket.
  uint16_t port() const;
  // "127.0.0.1:11211", "[::1]:11211", or the path.
  std::string text() const;
  // Opens a non-blocking socket of this family. On failure the Fd is empty, and errno is set.
  xseg::Fd open_socket(int type = SOCK_STREAM) const;

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

// Appends a socket address, unless the list has it. /etc/hosts may give one address twice.
void add_address(std::vector<Address>& addresses, const sockaddr* bytes, socklen_t size);
// The message for a host whose look-up failed.
std::string lookup_error(const std::string& host, std::string_view reason);

}  // namespace net

#include "peers/common/net/address.hpp"

#include <netdb.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace net {

std::pair<std::string, std::optional<std::string>> Address::split_text(std::string_view host_port) {
  std::optional<std::string> port;
  const size_t colon = host_port.rfind(':');
  const bool has_port =
      host_port.starts_with('[') ? host_port.find("]:") + 1 == colon : host_port.find(':') == colon;
  if (colon != std::string_view::npos && has_port) {
    std::string_view digits = xseg::trimmed(host_port.substr(colon + 1));
    if (digits.starts_with('+')) digits.remove_prefix(1);  // memcached's strtol allows it.
    port = digits;
    host_port = host_port.substr(0, colon);
  }
  if (host_port.starts_with('[') && host_port.ends_with(']'))
    host_port = host_port.substr(1, host_port.size() - 2);
  return {std::string(host_port), port};
}

std::pair<std::string, uint16_t> Address::split(const std::string& host_port,
                                                uint16_t default_port) {
  const auto [host, text] = split_text(host_port);
  uint16_t port = default_port;
  if (text) {
    const char* const last = text->data() + text->size();
    const auto [end, error] = std::from_chars(text->data(), last, port);
    if (error != std::errc() || end != last) port = 0;
  }
  if (port == 0) {
    throw xseg::UsageError(
        fmt::format("there is no port in {}. Give one from 1 to 65535, such as HOST:PORT.",
                    xseg::quoted(host_port)));
  }
  return {host, port};
}

namespace {

template <typename Call>
Address socket_name(Call call, int fd) {
  Address address;
  call(fd, reinterpret_cast<sockaddr*>(&address.storage), &address.size);
  return address;
}

// Resolves symbolic links in a path that need not exist. A path that cannot be resolved is returned
// unchanged, so that `bind` reports the error.
std::filesystem::path canonical_path(const std::filesystem::path& path) {
  std::error_code error;
  const auto found = weakly_canonical(absolute(path, error), error);
  return found.empty() ? path : found;
}

// Appends the addresses of a host, and returns getaddrinfo's status.
int look_up(const char* host, uint16_t port, int flags, std::vector<Address>& addresses) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV | flags;
  addrinfo* found = nullptr;
  if (const int error = ::getaddrinfo(host, std::to_string(port).c_str(), &hints, &found))
    return error;
  for (const addrinfo* info = found; info != nullptr; info = info->ai_next)
    add_address(addresses, info->ai_addr, info->ai_addrlen);
  ::freeaddrinfo(found);
  return 0;
}

}  // namespace

void add_address(std::vector<Address>& addresses, const sockaddr* bytes, socklen_t size) {
  Address address{.size = size};
  std::memcpy(&address.storage, bytes, size);
  if (std::ranges::count(addresses, address.text(), &Address::text) == 0)
    addresses.push_back(address);
}

std::string lookup_error(const std::string& host, std::string_view reason) {
  return fmt::format("cannot find the address {}: {}. Check its spelling.", xseg::quoted(host),
                     reason);
}

std::vector<Address> Address::resolve(const std::string& host_port, uint16_t default_port) {
  const auto [host, port] = split(host_port, default_port);
  return resolve_host(host, port);
}

std::vector<Address> Address::resolve_host(const std::string& host, uint16_t port) {
  std::vector<Address> addresses;
  if (const int error = look_up(host.empty() ? nullptr : host.c_str(), port, AI_PASSIVE, addresses))
    throw xseg::Error(lookup_error(host, ::gai_strerror(error)));
  return addresses;
}

std::vector<Address> Address::parse_ip(const std::string& host, uint16_t port) {
  std::vector<Address> addresses;
  look_up(host.c_str(), port, AI_NUMERICHOST, addresses);
  return addresses;
}

Address Address::of_path(const std::string& path) {
  Address address;
  auto& local = reinterpret_cast<sockaddr_un&>(address.storage);
  if (path.size() >= sizeof local.sun_path) {
    throw xseg::Error(fmt::format("the socket path {} is over {} bytes. Choose a shorter one.",
                                  xseg::quoted(path), sizeof local.sun_path - 1));
  }
  local.sun_family = AF_UNIX;
  path.copy(local.sun_path, path.size());
  address.size = sizeof local;
  return address;
}

Address Address::local_of(int fd) { return socket_name(::getsockname, fd); }
Address Address::remote_of(int fd) { return socket_name(::getpeername, fd); }

bool Address::is_loopback() const {
  if (storage.ss_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6&>(storage).sin6_addr);
  }
  return storage.ss_family == AF_INET &&
         ntohl(reinterpret_cast<const sockaddr_in&>(storage).sin_addr.s_addr) >> 24 ==
             IN_LOOPBACKNET;
}

bool Address::is_wildcard() const {
  if (storage.ss_family == AF_INET6) {
    return IN6_IS_ADDR_UNSPECIFIED(&reinterpret_cast<const sockaddr_in6&>(storage).sin6_addr);
  }
  return storage.ss_family == AF_INET &&
         reinterpret_cast<const sockaddr_in&>(storage).sin_addr.s_addr == INADDR_ANY;
}

bool Address::overlaps(const Address& other) const {
  if (storage.ss_family != other.storage.ss_family || port() != other.port()) return false;
  if (is_path()) return canonical_path(text()) == canonical_path(other.text());
  return port() != 0 && (is_wildcard() || other.is_wildcard() || text() == other.text());
}

// sockaddr_in and sockaddr_in6 have the port at the same offset.
uint16_t Address::port() const {
  return is_path() ? 0 : ntohs(reinterpret_cast<const sockaddr_in&>(storage).sin_port);
}

xseg::Fd Address::open_socket(int type) const {
  return xseg::Fd(::socket(storage.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

std::string Address::text() const {
  if (is_path()) return reinterpret_cast<const sockaddr_un&>(storage).sun_path;
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (::getnameinfo(get(), size, host.data(), host.size(), port.data(), port.size(),
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
    return "an unknown address";
  }
  return storage.ss_family == AF_INET6 ? fmt::format("[{}]:{}", host.data(), port.data())
                                       : fmt::format("{}:{}", host.data(), port.data());
}

}  // namespace net

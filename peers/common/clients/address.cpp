#include "peers/common/clients/address.hpp"

#include <arpa/inet.h>

#include <cstring>

#include <fmt/format.h>

namespace clients {

Address Address::of(int socket) {
  sockaddr_storage remote{};
  socklen_t size = sizeof remote;
  if (::getpeername(socket, reinterpret_cast<sockaddr*>(&remote), &size) != 0) return {};
  Address address;
  const auto take = [&address](Family its_family, const auto& its_ip, in_port_t its_port) {
    address.family = its_family;
    std::memcpy(address.ip.data(), &its_ip, sizeof its_ip);
    address.port = ntohs(its_port);
  };
  if (remote.ss_family == AF_INET) {
    const auto& four = reinterpret_cast<const sockaddr_in&>(remote);
    take(Family::kIp4, four.sin_addr, four.sin_port);
  } else if (remote.ss_family == AF_INET6) {
    const auto& six = reinterpret_cast<const sockaddr_in6&>(remote);
    take(Family::kIp6, six.sin6_addr, six.sin6_port);
  } else {
    address = {.family = Family::kUnix, .port = static_cast<uint32_t>(socket)};
  }
  return address;
}

std::string Address::host() const {
  if (family == Family::kIp4) return fmt::format("{}.{}.{}.{}", ip[0], ip[1], ip[2], ip[3]);
  if (family != Family::kIp6) return family == Family::kUnix ? "unix" : "unknown";
  std::array<char, INET6_ADDRSTRLEN> name{};
  ::inet_ntop(AF_INET6, ip.data(), name.data(), name.size());
  return name.data();
}

std::string Address::text() const {
  return family == Family::kIp6 ? fmt::format("[{}]:{}", host(), port)
                                : fmt::format("{}:{}", host(), port);
}

}  // namespace clients

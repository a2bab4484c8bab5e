#include "peers/common/net/listener.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <cerrno>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/patience.hpp"

namespace net {
namespace {

[[noreturn]] void throw_cannot_listen(const Address& address, int error) {
  std::string_view advice = "Check -l and -p.";
  if (error == EADDRINUSE)
    advice = "Stop the server that has that port, or choose another with -p.";
  if (error == EACCES) advice = "Start as root with -u, or choose a port from 1024 up with -p.";
  if (error == EADDRNOTAVAIL) advice = "Give -l an address of this machine.";
  throw xseg::Error(fmt::format("cannot listen on {}: {}. {}", address.text(),
                                std::generic_category().message(error), advice));
}

// Returns errno, or zero.
int bind_socket(const Address& address, xseg::Fd& fd) {
  const int family = address.storage.ss_family;
  fd = xseg::Fd(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd) return errno;
  const auto turn_on = [&](int level, int option) {
    const int on = 1;
    xseg::checked(::setsockopt(fd.get(), level, option, &on, sizeof on), "set a socket option");
  };
  turn_on(SOL_SOCKET, SO_REUSEADDR);
  turn_on(SOL_SOCKET, SO_KEEPALIVE);  // Connections inherit this and the next.
  turn_on(IPPROTO_TCP, TCP_NODELAY);
  if (family == AF_INET6) turn_on(IPPROTO_IPV6, IPV6_V6ONLY);
  int error = 0;
  // A server that was just killed holds its port for a moment.
  xseg::keep_trying(std::chrono::seconds(1), [&] {
    error = ::bind(fd.get(), address.get(), address.size) == 0 ? 0 : errno;
    return error != EADDRINUSE;
  });
  return error;
}

}  // namespace

std::vector<Listener> Listener::bind_all(const std::vector<std::string>& hosts, uint16_t port) {
  std::vector<Listener> listeners;
  for (const std::string& host : hosts) {
    const std::vector<Address> addresses = Address::resolve(host, port);
    size_t missing = 0;
    for (const Address& address : addresses) {
      const auto has_it = [&](const Listener& other) {
        return other.address().text() == address.text();
      };
      if (std::any_of(listeners.begin(), listeners.end(), has_it)) continue;
      xseg::Fd fd;
      const int error = bind_socket(address, fd);
      // A name such as localhost may stand for an IPv6 address on a machine that has none.
      const bool is_missing = error == EADDRNOTAVAIL || error == EAFNOSUPPORT;
      if (is_missing && ++missing < addresses.size()) continue;
      if (error != 0) throw_cannot_listen(address, error);
      listeners.push_back({address, std::move(fd)});
    }
  }
  return listeners;
}

void Listener::open() const {
  if (::listen(fd(), SOMAXCONN) != 0) throw_cannot_listen(address_, errno);
}

}  // namespace net

#include "peers/common/net/listener.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/patience.hpp"

namespace net {
namespace {

[[noreturn]] void throw_cannot_listen(const Address& address, int error, std::string_view flag) {
  const auto advise = [flag](std::string_view text, std::string_view usual_flag) {
    return fmt::format(fmt::runtime(text), flag.empty() ? usual_flag : flag);
  };
  std::string advice = advise("Check {}.", "-l and -p");
  if (error == EADDRINUSE)
    advice = advise("Stop the server that has that port, or choose another with {}.", "-p");
  if (error == EACCES)
    advice = advise("Start as root with -u, or choose a port from 1024 up with {}.", "-p");
  if (error == EADDRNOTAVAIL) advice = advise("Give {} an address of this machine.", "-l");
  if (address.is_path()) advice = advise("Check {}, its folder, and that no server has it.", "-s");
  throw xseg::Error(fmt::format("cannot listen on {}: {}. {}", address.text(),
                                std::generic_category().message(error), advice));
}

void remove_if_abandoned(const Address& address) {
  struct stat status {};
  if (::lstat(address.text().c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  if (::connect(address.open_socket().get(), address.get(), address.size) != 0 &&
      errno == ECONNREFUSED) {
    ::unlink(address.text().c_str());
  }
}

// Returns errno, or zero.
int bind_socket(const Address& address, int type, xseg::Fd& fd) {
  const int family = address.storage.ss_family;
  fd = address.open_socket(type);
  if (!fd) return errno;
  const auto turn_on = [&](int level, int option) {
    const int on = 1;
    xseg::checked(::setsockopt(fd.get(), level, option, &on, sizeof on), "set a socket option");
  };
  if (type == SOCK_DGRAM) {
    family == AF_INET6 ? turn_on(IPPROTO_IPV6, IPV6_RECVPKTINFO) : turn_on(IPPROTO_IP, IP_PKTINFO);
  } else if (!address.is_path()) {
    turn_on(SOL_SOCKET, SO_REUSEADDR);
    turn_on(SOL_SOCKET, SO_KEEPALIVE);  // Connections inherit this and the next.
    turn_on(IPPROTO_TCP, TCP_NODELAY);
  }
  if (family == AF_INET6) turn_on(IPPROTO_IPV6, IPV6_V6ONLY);
  int error = 0;
  // A server that was just killed holds its port for a moment.
  xseg::keep_trying(std::chrono::seconds(1), [&] {
    if (address.is_path()) remove_if_abandoned(address);
    error = ::bind(fd.get(), address.get(), address.size) == 0 ? 0 : errno;
    // Scripts wait for a Unix socket's file and then connect, so it listens at once.
    if (error == 0 && address.is_path() && ::listen(fd.get(), SOMAXCONN) != 0) error = errno;
    return error != EADDRINUSE;
  });
  return error;
}

}  // namespace

std::vector<Listener> Listener::bind(const std::vector<Address>& addresses,
                                     std::span<xseg::Fd> lent, std::string_view flag) {
  return bind(addresses, SOCK_STREAM, lent, flag);
}

std::vector<Listener> Listener::bind_datagrams(const std::vector<Address>& addresses,
                                               std::string_view flag) {
  return bind(addresses, SOCK_DGRAM, {}, flag);
}

std::vector<Listener> Listener::bind(const std::vector<Address>& addresses, int type,
                                     std::span<xseg::Fd> lent, std::string_view flag) {
  std::vector<Listener> listeners;
  size_t missing = 0;
  for (const Address& address : addresses) {
    xseg::Fd fd;
    for (xseg::Fd& socket : lent) {
      if (socket && Address::local_of(socket.get()).text() == address.text())
        fd = std::move(socket);
    }
    const int error = fd ? 0 : bind_socket(address, type, fd);
    // A name such as localhost may stand for an IPv6 address on a machine that has none.
    const bool is_missing = error == EADDRNOTAVAIL || error == EAFNOSUPPORT;
    if (is_missing && ++missing < addresses.size()) continue;
    if (error != 0) throw_cannot_listen(address, error, flag);
    const Address bound = address.port() == 0 ? Address::local_of(fd.get()) : address;
    listeners.push_back({bound, std::move(fd), flag});
  }
  return listeners;
}

Listener Listener::bind_path(const std::string& path, mode_t permissions, std::string_view flag) {
  const Address address = Address::of_path(path);
  xseg::Fd fd;
  const mode_t before = ::umask(~permissions & ACCESSPERMS);
  const int error = bind_socket(address, SOCK_STREAM, fd);
  ::umask(before);
  if (error != 0) throw_cannot_listen(address, error, flag);
  return {address, std::move(fd), flag};
}

Listener::~Listener() {
  if (fd_ && address_.is_path())
    ::unlink(reinterpret_cast<const sockaddr_un&>(address_.storage).sun_path);
}

void Listener::open(int backlog) const {
  if (::listen(fd(), backlog) != 0) throw_cannot_listen(address_, errno, flag_);
}

}  // namespace net

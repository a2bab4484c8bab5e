#include "peers/common/net/listener_set.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <cerrno>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/retry.hpp"

namespace net {
namespace {

// Starts the value of --listen-fd for a socket whose clients speak TLS.
constexpr std::string_view kTlsMark = "tls:";

void remove_if_abandoned(const Address& address) {
  struct stat status {};
  if (::lstat(address.text().c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  if (::connect(address.open_socket().get(), address.get(), address.size) != 0 &&
      errno == ECONNREFUSED) {
    ::unlink(address.text().c_str());
  }
}

// Opens and binds a socket. Returns errno, or zero on success.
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
    turn_on(SOL_SOCKET, SO_KEEPALIVE);  // Accepted sockets inherit this and TCP_NODELAY.
    turn_on(IPPROTO_TCP, TCP_NODELAY);
  }
  if (family == AF_INET6) turn_on(IPPROTO_IPV6, IPV6_V6ONLY);
  int error = 0;
  // A server that was just killed holds its TCP port for a moment.
  xseg::retry_for(std::chrono::seconds(1), [&] {
    if (address.is_path()) remove_if_abandoned(address);
    error = ::bind(fd.get(), address.get(), address.size) == 0 ? 0 : errno;
    // Scripts connect as soon as a Unix socket's file exists, so start listening at once.
    if (error == 0 && address.is_path() && ::listen(fd.get(), SOMAXCONN) != 0) error = errno;
    return error != EADDRINUSE;
  });
  return error;
}

ListenerSet::Listener inherit(std::string_view text) {
  const bool is_tls = text.starts_with(kTlsMark);
  if (is_tls) text.remove_prefix(kTlsMark.size());
  const auto options = ListenerOptions::take_from(text, is_tls);
  const auto fd = static_cast<int>(xseg::read_number("--listen-fd", text, 0, INT32_MAX, false));
  int type = 0;
  socklen_t size = sizeof type;
  xseg::checked(::getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size),
                fmt::format("use the socket of --listen-fd {}", fd));
  return {Address::local_of(fd), xseg::Fd(fd), options, type, true};
}

// `text` is HOST, HOST:PORT or a port on loopback. Where a Unix socket is allowed, it may also be
// a path that has a slash in it or follows "unix:".
std::vector<Address> resolve_socket(const std::string& text, const xseg::Setting::Socket& socket,
                                    const std::string& flag) {
  constexpr std::string_view kUnix = "unix:";
  if (!socket.may_be_path || (!text.starts_with(kUnix) && text.find('/') == std::string::npos))
    return Address::resolve(on_loopback_if_port(text), socket.port);
  if (text == kUnix) throw xseg::UsageError(flag + " needs a path after unix:");
  return {Address::of_path(text.substr(text.starts_with(kUnix) ? kUnix.size() : 0))};
}

}  // namespace

ListenerSet::ListenerSet(const xseg::Config& config, std::vector<ListenEntry> entries)
    : declaration_(config.manifest().socket_setting()->socket), entries_(std::move(entries)) {
  for (const std::string& text : config.list("listen-fd")) listeners_.push_back(inherit(text));
}

ListenerSet::ListenerSet(const xseg::Config& config, std::string flag)
    : ListenerSet(config, std::vector<ListenEntry>()) {
  const xseg::Setting& setting = *config.manifest().socket_setting();
  flag_ = flag.empty() ? setting.flag() : std::move(flag);
  const auto is_given = [&](std::string_view name) { return config.has(name); };
  const auto check = [&](const Address& address) {
    if (address.is_loopback() || address.is_path() || declaration_.secured_by.empty() ||
        std::ranges::any_of(declaration_.secured_by, is_given)) {
      return;
    }
    throw xseg::UsageError(fmt::format("{} {} is not a loopback address, {}", flag_, address.text(),
                                       declaration_.risk));
  };
  for (const Listener& listener : listeners_) check(listener.address);
  if (!listeners_.empty() && !config.has(setting.name)) return;
  for (const std::string& text : config.list(setting.name)) {
    entries_.push_back({resolve_socket(text, declaration_, flag_), {}});
    std::ranges::for_each(entries_.back().addresses, check);
  }
}

std::vector<ListenerOptions> ListenerSet::options() const {
  std::vector<ListenerOptions> all;
  for (const Listener& listener : listeners_) {
    if (listener.is_inherited) all.push_back(listener.options);
  }
  for (const ListenEntry& entry : entries_) all.push_back(entry.options);
  return all;
}

void ListenerSet::bind_ports(std::span<xseg::Fd> reusable) {
  for (const ListenEntry& entry : entries_) {
    if (entry.addresses.front().is_path()) continue;
    if (declaration_.has_udp) bind_entry(entry, SOCK_DGRAM, {});
    bind_entry(entry, SOCK_STREAM, reusable);
  }
}

void ListenerSet::bind_paths(mode_t permissions) {
  const mode_t before = ::umask(~permissions & ACCESSPERMS);
  for (const ListenEntry& entry : entries_) {
    if (entry.addresses.front().is_path()) bind_entry(entry, SOCK_STREAM, {});
  }
  ::umask(before);
}

void ListenerSet::bind_entry(const ListenEntry& entry, int type, std::span<xseg::Fd> reusable) {
  size_t missing = 0;
  for (const Address& address : entry.addresses) {
    xseg::Fd fd;
    for (xseg::Fd& socket : reusable) {
      if (socket && Address::local_of(socket.get()).text() == address.text())
        fd = std::move(socket);
    }
    const int error = fd ? 0 : bind_socket(address, type, fd);
    // A name such as localhost may stand for an IPv6 address on a machine that has none.
    const bool is_missing = error == EADDRNOTAVAIL || error == EAFNOSUPPORT;
    if (is_missing && ++missing < entry.addresses.size()) continue;
    if (error != 0) throw_cannot_listen(address, error);
    const bool is_any_port = address.port() == 0 && !address.is_path();
    const Address bound = is_any_port ? Address::local_of(fd.get()) : address;
    listeners_.push_back({bound, std::move(fd), entry.options, type, false});
  }
}

void ListenerSet::listen(int backlog) const {
  for (const Listener& listener : listeners_) {
    if (listener.is_inherited || listener.type != SOCK_STREAM) continue;
    if (::listen(listener.fd.get(), backlog) != 0) throw_cannot_listen(listener.address, errno);
  }
}

void ListenerSet::close() {
  const std::lock_guard lock(mutex_);
  for (const Listener& listener : listeners_) {
    if (!listener.is_inherited && listener.address.is_path())
      ::unlink(listener.address.text().c_str());
  }
  listeners_.clear();
}

std::vector<int> ListenerSet::fds(int type) const {
  std::vector<int> all;
  for_each([&](const Listener& listener) {
    if (listener.type == type) all.push_back(listener.fd.get());
  });
  return all;
}

std::string ListenerSet::inherited_text(const Listener& listener) {
  return fmt::format("{}{}{}", listener.options.is_tls() ? kTlsMark : "",
                     listener.options.prefixes(), listener.fd.get());
}

void ListenerSet::throw_cannot_listen(const Address& address, int error) const {
  const auto advise = [this](std::string_view text, std::string_view usual_flag) {
    return fmt::format(fmt::runtime(text), flag_.empty() ? usual_flag : flag_);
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

}  // namespace net

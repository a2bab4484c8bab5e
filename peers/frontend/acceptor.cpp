#include "peers/frontend/acceptor.hpp"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cerrno>

#include "peers/frontend/counters.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

constexpr int kAcceptsPerTurn = 32;

xseg::Fd any_descriptor() { return xseg::Fd(::eventfd(0, EFD_CLOEXEC)); }

xseg::Fd accept_from(int listener) {
  return xseg::Fd(::accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

}  // namespace

Acceptor::Acceptor(xseg::Loop& loop, Lobby& lobby, const Listeners& listeners)
    : loop_(loop), lobby_(lobby), spare_(any_descriptor()) {
  listeners.for_each([this](int fd, bool is_tls) { listeners_.emplace_back(fd, is_tls); });
  for (const auto& [listener, is_tls] : listeners_) {
    if (::fcntl(listener, F_SETFL, O_NONBLOCK) != 0 || !loop.watch(listener, EPOLLIN, *this)) {
      xseg::throw_errno("watch the socket of --listen-fd " + std::to_string(listener));
    }
  }
}

Acceptor::~Acceptor() {
  for (const auto& [listener, is_tls] : listeners_) loop_.unwatch(listener);
}

bool Acceptor::accept_some() {
  if (!std::exchange(may_have_clients_, false)) return false;
  for (const auto& [listener, is_tls] : listeners_) {
    int left = kAcceptsPerTurn;
    while (left != 0 && accept_one(listener, is_tls)) --left;
    may_have_clients_ |= left == 0;
  }
  return may_have_clients_;
}

// False when there is nothing more to get from this listener for now.
bool Acceptor::accept_one(int listener, bool is_tls) {
  if (xseg::Fd socket = accept_from(listener)) {
    if (lobby_.is_full()) {
      turn_away(socket);
    } else {
      loop_.counters().add(Counter::kTotalConnections);
      lobby_.admit({std::move(socket), is_tls});
    }
    return true;
  }
  if (errno != EMFILE && errno != ENFILE) return errno == ECONNABORTED || errno == EINTR;

  spare_ = xseg::Fd();
  bool had_client = false;
  if (const xseg::Fd socket = accept_from(listener)) {
    turn_away(socket);
    had_client = true;
  }
  spare_ = any_descriptor();
  return had_client;
}

void Acceptor::turn_away(const xseg::Fd& socket) const {
  constexpr std::string_view kReply = "ERROR Too many open connections\r\n";
  loop_.counters().add(Counter::kRejectedConnections);
  ::send(socket.get(), kReply.data(), kReply.size(), MSG_NOSIGNAL);
  xseg::log(xseg::Level::kInfo, "turned a client away: too many open connections");
}

}  // namespace frontend

#include "peers/common/net/acceptor.hpp"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cerrno>

namespace net {
namespace {

constexpr int kAcceptsPerRound = 32;

xseg::Fd any_descriptor() { return xseg::Fd(::eventfd(0, EFD_CLOEXEC)); }

xseg::Fd accept_from(int listener) {
  return xseg::Fd(::accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

}  // namespace

Acceptor::Acceptor(xseg::Loop& loop, std::vector<int> listeners, OnClient on_client)
    : loop_(loop),
      listeners_(std::move(listeners)),
      on_client_(std::move(on_client)),
      spare_(any_descriptor()) {
  for (const int listener : listeners_) {
    if (::fcntl(listener, F_SETFL, O_NONBLOCK) != 0 || !loop.watch(listener, EPOLLIN, *this)) {
      xseg::throw_errno("watch the socket of --listen-fd " + std::to_string(listener));
    }
  }
}

Acceptor::~Acceptor() {
  for (const int listener : listeners_) loop_.unwatch(listener);
}

bool Acceptor::accept_some() {
  if (!std::exchange(may_have_clients_, false)) return false;
  for (size_t listener = 0; listener < listeners_.size(); ++listener) {
    int left = kAcceptsPerRound;
    while (left != 0 && accept_one(listener)) --left;
    may_have_clients_ |= left == 0;
  }
  return may_have_clients_;
}

// Returns false when this listener has no more clients for now.
bool Acceptor::accept_one(size_t listener) {
  if (xseg::Fd socket = accept_from(listeners_[listener])) {
    on_client_(std::move(socket), listener, true);
    return true;
  }
  if (errno != EMFILE && errno != ENFILE) return errno == ECONNABORTED || errno == EINTR;

  spare_ = xseg::Fd();
  bool had_client = false;
  if (xseg::Fd socket = accept_from(listeners_[listener])) {
    on_client_(std::move(socket), listener, false);
    had_client = true;
  }
  spare_ = any_descriptor();
  return had_client;
}

}  // namespace net

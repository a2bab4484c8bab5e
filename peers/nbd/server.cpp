#include "peers/nbd/server.hpp"

#include <sys/epoll.h>

#include "xseg/log.hpp"

namespace nbd {

void Server::on_start() {
  acceptor_.emplace(loop(), shared_.listeners, [this](xseg::Fd socket, size_t, bool may_stay) {
    admit(std::move(socket), may_stay);
  });
}

bool Server::on_turn() {
  bool has_more = acceptor_ && acceptor_->accept_some();
  for (Connection& connection : connections_) has_more |= connection.pump();
  if (const size_t ended = connections_.remove_if(std::mem_fn(&Connection::is_finished))) {
    shared_.connections -= ended;
    loop().counters().set(Counter("connections"), connections_.size());
  }
  return has_more;
}

void Server::on_tick() {
  for (Connection& connection : connections_) connection.on_tick();
}

void Server::on_stop() {
  acceptor_.reset();
  for (Connection& connection : connections_) connection.drain();
}

// A client over the limit is just closed: the protocol has no error reply before the greeting.
void Server::admit(xseg::Fd socket, bool may_stay) {
  if (shared_.connections++ < kMaxConnections && may_stay) {
    Connection& connection = connections_.emplace_back(std::move(socket), shared_.volumes, loop());
    if (loop().watch(connection.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection))
      return loop().counters().set(Counter("connections"), connections_.size());
    connections_.pop_back();
  }
  --shared_.connections;
  xseg::log(xseg::Level::kWarning, "turned a client away: too many open connections");
}

}  // namespace nbd

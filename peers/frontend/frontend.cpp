#include "peers/frontend/frontend.hpp"

#include <sys/epoll.h>

#include "peers/common/net/address.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using Outcome = Connection::Outcome;

void log_event(const Connection& connection, std::string_view event) {
  if (!xseg::logs(xseg::Level::kDebug)) return;
  xseg::log(xseg::Level::kDebug,
            std::string(event) + " " + net::Address::remote_of(connection.fd()).text());
}

}  // namespace

void Frontend::on_start() {
  shared_.lobby.introduce(thread_, loop());
  if (thread_ == 0) acceptor_.emplace(loop(), shared_.lobby, shared_.settings);
}

void Frontend::on_reply(const xseg::Request& reply) {
  Connection& connection = *connections_[reply.stream()];
  connection.on_reply(reply);
  schedule(connection);
}

bool Frontend::on_turn() {
  while (!starved_.empty()) {
    Connection& connection = *starved_.front();
    const Outcome outcome = connection.serve(loop().now());
    if (outcome == Outcome::kStarved) break;
    starved_.pop_front();
    connection.is_starved = false;
    settle(connection, outcome);
  }

  serving_.swap(ready_);
  for (Connection* const connection : serving_) {
    connection->is_ready = false;
    settle(*connection, connection->serve(loop().now()));
  }
  serving_.clear();

  if (stopping_) return !ready_.empty();
  const bool more_clients = acceptor_ && acceptor_->accept_some();
  for (Arrival& arrival : shared_.lobby.collect(thread_)) adopt(std::move(arrival));
  return more_clients || !ready_.empty();
}

void Frontend::on_tick() {
  // An accept that failed for want of memory leaves its client waiting, with no new edge.
  if (acceptor_) acceptor_->on_ready(EPOLLIN);
  for (const auto& connection : connections_) {
    if (connection) connection->on_tick(loop().now());
  }
}

void Frontend::on_stop() {
  stopping_ = true;
  for (const auto& connection : connections_) {
    if (connection) connection->stop_reading();
  }
}

void Frontend::adopt(Arrival arrival) {
  if (free_streams_.empty()) {
    free_streams_.push_back(static_cast<uint32_t>(connections_.size()));
    connections_.emplace_back();
  }
  const uint32_t stream = free_streams_.back();
  free_streams_.pop_back();
  connections_[stream] = std::make_unique<Connection>(*this, stream, std::move(arrival));
  Connection& connection = *connections_[stream];
  shared_.lobby.enter(connection.presence());
  log_event(connection, "opened a connection from");
  if (!loop().watch(connection.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection)) {
    xseg::log(xseg::Level::kWarning, "dropped a client: the kernel will watch no more sockets");
    remove(connection);
  }
}

void Frontend::settle(Connection& connection, Outcome outcome) {
  if (outcome == Outcome::kHasMore) schedule(connection);
  if (outcome == Outcome::kStarved && !std::exchange(connection.is_starved, true)) {
    starved_.push_back(&connection);
  }
  // One that is still in a queue is served again from there.
  if (outcome == Outcome::kFinished && !connection.is_ready && !connection.is_starved) {
    remove(connection);
  }
}

void Frontend::remove(Connection& connection) {
  log_event(connection, "closed the connection from");
  shared_.lobby.leave(connection.presence());
  free_streams_.push_back(connection.stream());
  connections_[connection.stream()].reset();
}

}  // namespace frontend

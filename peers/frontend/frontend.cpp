#include "peers/frontend/frontend.hpp"

#include <malloc.h>
#include <sys/epoll.h>

#include "peers/common/net/address.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using Outcome = Connection::Outcome;

constexpr size_t kBytesWorthATrim = size_t{512} << 10;

void log_event(const Connection& connection, std::string_view event) {
  if (!xseg::logs(xseg::Level::kDebug)) return;
  xseg::log(xseg::Level::kDebug,
            std::string(event) + " " + net::Address::remote_of(connection.fd()).text());
}

}  // namespace

void Frontend::on_start() {
  shared_.lobby.introduce(thread_, loop());
  const xseg::PortRecord& port = loop().binding().port();
  run_number_ = port.runs + (port.run == loop().binding().id() ? 0 : 1);  // It is about to take it.
  if (thread_ != 0) return;
  start_accepting();
  receiver_.emplace(loop(), shared_);
}

[[gnu::flatten]] void Frontend::on_reply(const xseg::Request& reply) {
  Connection& connection = *connections_[reply.stream()];
  connection.on_reply(reply);
  schedule(connection);
}

bool Frontend::on_turn() {
  follow_retirement();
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
  const bool more_to_receive = receiver_ && receiver_->receive_some();
  for (Arrival& arrival : shared_.lobby.collect(thread_)) adopt(std::move(arrival));
  const bool more_to_send = hand_over();
  return more_clients || more_to_receive || more_to_send || !ready_.empty();
}

void Frontend::on_tick() {
  // An accept that failed for want of memory leaves its client waiting, with no new edge.
  if (acceptor_) acceptor_->on_ready(EPOLLIN);
  if (receiver_) receiver_->on_tick();
  if (sender_) sender_->on_tick();
  for (const auto& connection : connections_) {
    if (connection) connection->on_tick(loop().now());
  }
  if (thread_ == 0) loop().counters().set(Counter("connections"), shared_.lobby.connections());
  give_memory_back();
}

void Frontend::on_stop() {
  stopping_ = true;
  receiver_.reset();
  sender_.reset();
  for (const auto& connection : connections_) {
    if (!connection) continue;
    connection->stop_reading();
    schedule(*connection);
  }
}

// One that retires may get connections back from its successor, or from another thread.
bool Frontend::is_finished() const {
  return stopping_ ? free_streams_.size() == connections_.size() : shared_.lobby.is_deserted();
}

void Frontend::on_retire() {
  if (thread_ == 0) {
    acceptor_.reset();
    receiver_.reset();
    shared_.listeners.close();
    shared_.lobby.close();
  }
  sender_.emplace(loop(), shared_);
  retirement_.emplace(loop().now_ns(), shared_.settings.retire_timeout);
}

void Frontend::start_accepting() {
  std::vector<int> sockets;
  std::vector<ListenerRules> rules;
  shared_.listeners.for_each([&](const net::ListenerSet::Listener& listener) {
    sockets.push_back(listener.fd.get());
    rules.push_back(shared_.settings.rules_for(listener.options));
  });
  acceptor_.emplace(loop(), sockets, [this, rules](xseg::Fd socket, size_t from, bool may_stay) {
    if (may_stay && !shared_.lobby.is_full()) {
      loop().counters().add(Counter("total_connections"));
      return shared_.lobby.admit({std::move(socket), rules[from]});
    }
    constexpr std::string_view kReply = "ERROR Too many open connections\r\n";
    loop().counters().add(Counter("rejected_connections"));
    ::send(socket.get(), kReply.data(), kReply.size(), MSG_NOSIGNAL);
    xseg::log(xseg::Level::kInfo, "turned a client away: too many open connections");
  });
}

void Frontend::adopt(Arrival arrival) {
  const bool is_new = !arrival.bookmark;
  if (free_streams_.empty()) {
    free_streams_.push_back(static_cast<uint32_t>(connections_.size()));
    connections_.emplace_back();
  }
  const uint32_t stream = free_streams_.back();
  free_streams_.pop_back();
  connections_[stream] = std::make_unique<Connection>(*this, stream, std::move(arrival));
  Connection& connection = *connections_[stream];
  shared_.lobby.enter(connection.presence());
  next_to_pause_ = std::min(next_to_pause_, stream);
  log_event(connection, is_new ? "opened a connection from" : "took over the connection from");
  if (!loop().watch(connection.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection)) {
    xseg::log(xseg::Level::kWarning, "dropped a client: the kernel will watch no more sockets");
    return close(connection);
  }
  if (!is_new) schedule(connection);  // Its input may hold commands.
}

void Frontend::settle(Connection& connection, Outcome outcome) {
  if (outcome == Outcome::kHasMore) schedule(connection);
  if (outcome == Outcome::kStarved && !std::exchange(connection.is_starved, true)) {
    starved_.push_back(&connection);
  }
  // One that is still in a queue is served again from there.
  if (connection.is_ready || connection.is_starved) return;
  if (outcome == Outcome::kAtRest) offer(connection);
  if (outcome == Outcome::kFinished) close(connection);
}

void Frontend::check_timers() {
  std::erase_if(timed_, [this](Connection* connection) {
    const std::optional<int64_t> due_ns = connection->send_by_ns();
    connection->is_timed = due_ns && *due_ns > loop().now_ns();
    if (connection->is_timed) {
      loop().timers().fire_by(timer_, *due_ns);
    } else if (due_ns) {
      schedule(*connection);
    }
    return !connection->is_timed;
  });
}

// Left to itself, the heap keeps every free page that lies below one in use.
void Frontend::give_memory_back() {
  freed_bytes_ += stock_.sweep();
  if (freed_bytes_ < kBytesWorthATrim) return;
  freed_bytes_ = 0;
  ::malloc_trim(0);
}

void Frontend::follow_retirement() {
  if (!retirement_) return;
  const uint32_t successors = loop().binding().port().runs - run_number_;
  const Retirement::Stage stage = retirement_->stage(loop().now_ns(), successors);
  loop().wake_by(retirement_->end_ns(stage));
  if (std::exchange(stage_, stage) == stage) return;
  for (const auto& connection : connections_) {
    if (connection) schedule(*connection);
  }
}

// Pauses a few connections at a time, so that the rest stay at work. True if it has more to do.
bool Frontend::hand_over() {
  if (!sender_) return false;
  const bool has_more = sender_->exchange();
  for (Arrival& arrival : sender_->take_back()) adopt(std::move(arrival));
  for (size_t room = sender_->room(); room != 0 && next_to_pause_ < connections_.size();) {
    Connection* const connection = connections_[next_to_pause_++].get();
    if (connection == nullptr || !connection->can_move()) continue;
    connection->pause();
    schedule(*connection);
    --room;
  }
  return has_more;
}

void Frontend::offer(Connection& connection) {
  if (!sender_ || !sender_->is_open()) {
    connection.unpause();
    next_to_pause_ = std::min(next_to_pause_, connection.stream());
    return schedule(connection);
  }
  log_event(connection, "offered the connection from");
  let_go(connection);
  sender_->offer(connection.depart());
  destroy(connection);
}

void Frontend::close(Connection& connection) {
  log_event(connection, "closed the connection from");
  let_go(connection);
  shared_.lobby.count_out();
  destroy(connection);
}

// Another process may have a copy of the socket, and then closing it would not end the watch.
void Frontend::let_go(Connection& connection) {
  loop().unwatch(connection.fd());
  shared_.lobby.leave(connection.presence());
}

void Frontend::destroy(Connection& connection) {
  loop().endpoint().sampler().note_closed(connection.stream());
  if (connection.is_timed) std::erase(timed_, &connection);
  freed_bytes_ += sizeof connection;
  free_streams_.push_back(connection.stream());
  connections_[connection.stream()].reset();
}

}  // namespace frontend

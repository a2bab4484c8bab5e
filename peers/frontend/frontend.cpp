#include "peers/frontend/frontend.hpp"

#include <malloc.h>
#include <sys/epoll.h>

#include "peers/common/net/address.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using Outcome = Connection::Outcome;

constexpr size_t kTrimThresholdBytes = size_t{512} << 10;

void log_event(const Connection& connection, std::string_view event) {
  if (!xseg::logs(xseg::Level::kDebug)) return;
  xseg::log(xseg::Level::kDebug,
            std::string(event) + " " + net::Address::remote_of(connection.fd()).text());
}

}  // namespace

void Frontend::on_start() {
  shared_.registry.attach_loop(thread_, loop());
  const xseg::PortRecord& port = loop().binding().port();
  // If this run does not have the port yet, it is about to take it.
  run_number_ = port.runs + (port.run == loop().binding().id() ? 0 : 1);
  logger_.emplace(shared_.watchers, loop().binding().segment(), loop().counters());
  if (thread_ == 0) open_files();
  if (!shared_.histograms) unpublished_histograms_ = std::make_unique<latency::Row>();
  histograms_ =
      shared_.histograms ? &shared_.histograms->row(thread_) : unpublished_histograms_.get();
  if (thread_ != 0) return;
  start_accepting();
  receiver_.emplace(loop(), shared_);
}

// Clients are served even if these files cannot be had.
void Frontend::open_files() {
  const xseg::Binding& binding = loop().binding();
  try {
    shared_.histograms.emplace(binding.segment().directory(), binding.port().name.view(),
                               binding.record().profile.threads);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("latency is not published: ") + error.what());
  }
  try {
    shared_.addresses.emplace(binding);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kInfo, std::string("a tap cannot name the clients: ") + error.what());
  }
}

[[gnu::flatten]] void Frontend::on_reply(const xseg::Request& reply) {
  Connection& connection = *connections_[reply.stream()];
  connection.on_reply(reply);
  schedule(connection);
}

bool Frontend::on_turn() {
  const bool has_more = take_turn();
  logger_->flush();
  return has_more;
}

bool Frontend::take_turn() {
  follow_retirement();
  for (Connection* const watcher : watchers_) {
    if (watcher->can_write_lines()) schedule(*watcher);
  }
  for (const uint32_t stream : shared_.budget.take_granted(thread_)) {
    if (connections_[stream]) schedule(*connections_[stream]);
  }
  using enum xseg::BufferClass;
  for (const xseg::BufferClass awaited : {kSmall, kLarge, kLargeReply}) {
    if (!starved(awaited).empty()) serve_starved(awaited);
  }

  serving_.swap(ready_);
  for (Connection* const connection : serving_) {
    connection->is_ready = false;
    handle_outcome(*connection, connection->serve(loop().now()));
  }
  serving_.clear();

  if (stopping_) return !ready_.empty();
  const bool more_clients = acceptor_ && acceptor_->accept_some();
  const bool more_to_receive = receiver_ && receiver_->receive_some();
  for (DetachedConnection& detached : shared_.registry.take_assigned(thread_))
    adopt(std::move(detached));
  const bool more_to_send = hand_over();
  return more_clients || more_to_receive || more_to_send || !ready_.empty();
}

void Frontend::serve_starved(xseg::BufferClass awaited) {
  for (Queue& queue = starved(awaited); !queue.empty();) {
    Connection& connection = *queue.front();
    const Outcome outcome = connection.serve(loop().now());
    if (outcome == Outcome::kStarved && connection.awaited_class == awaited) break;
    queue.pop_front();
    connection.is_starved = false;
    handle_outcome(connection, outcome);
  }
}

void Frontend::on_tick() {
  // If an accept failed for lack of memory, its client still waits, but epoll will not say so
  // again.
  if (acceptor_) acceptor_->on_ready(EPOLLIN);
  if (receiver_) receiver_->on_tick();
  if (sender_) sender_->on_tick();
  for (const auto& connection : connections_) {
    if (connection) connection->on_tick(loop().now());
  }
  if (thread_ == 0) loop().counters().set(Counter("connections"), shared_.registry.count());
  logger_->trim();
  trim_memory();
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

// A retiring thread waits for the connections of all threads, because it may still be assigned one,
// or get one back that its successor did not take.
bool Frontend::is_finished() const {
  return stopping_ ? free_streams_.size() == connections_.size() : shared_.registry.is_drained();
}

void Frontend::on_retire() {
  if (thread_ == 0) {
    acceptor_.reset();
    receiver_.reset();
    shared_.listeners.close();
    shared_.registry.close();
  }
  sender_.emplace(loop(), shared_);
  retirement_.emplace(loop().now_ns(), shared_.settings.retire_timeout);
  for (Connection* const watcher : watchers_) schedule(*watcher);
}

void Frontend::start_accepting() {
  std::vector<int> sockets;
  std::vector<net::ListenerOptions> options;
  shared_.listeners.for_each([&](const net::ListenerSet::Listener& listener) {
    sockets.push_back(listener.fd.get());
    options.push_back(shared_.settings.resolve(listener.options));
  });
  acceptor_.emplace(loop(), sockets, [this, options](xseg::Fd socket, size_t from, bool may_stay) {
    if (may_stay && shared_.registry.count() < shared_.settings.max_connections) {
      loop().counters().add(Counter("total_connections"));
      return shared_.registry.assign({std::move(socket), options[from]});
    }
    constexpr std::string_view kReply = "ERROR Too many open connections\r\n";
    loop().counters().add(Counter("rejected_connections"));
    ::send(socket.get(), kReply.data(), kReply.size(), MSG_NOSIGNAL);
    xseg::log(xseg::Level::kInfo, "turned a client away: too many open connections");
  });
}

// Starts to serve a connection on this thread.
void Frontend::adopt(DetachedConnection detached) {
  const bool is_new = !detached.snapshot;
  if (free_streams_.empty()) {
    free_streams_.push_back(static_cast<uint32_t>(connections_.size()));
    connections_.emplace_back();
  }
  const uint32_t stream = free_streams_.back();
  free_streams_.pop_back();
  connections_[stream] = std::make_unique<Connection>(*this, stream, std::move(detached));
  Connection& connection = *connections_[stream];
  shared_.registry.list(connection.info());
  next_to_pause_ = std::min(next_to_pause_, stream);
  log_event(connection, is_new ? "opened a connection from" : "took over the connection from");
  if (is_new) connection.log_opened();
  if (!loop().watch(connection.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection)) {
    xseg::log(xseg::Level::kWarning, "dropped a client: the kernel will watch no more sockets");
    return close(connection);
  }
  if (!is_new) schedule(connection);  // Its input may hold commands.
}

void Frontend::handle_outcome(Connection& connection, Outcome outcome) {
  if (outcome == Outcome::kHasMore) schedule(connection);
  if (outcome == Outcome::kStarved && !std::exchange(connection.is_starved, true)) {
    starved(connection.awaited_class).push_back(&connection);
  }
  // A connection that is still in a queue will be served again from there, so it has to stay.
  if (connection.is_ready || connection.is_starved) return;
  if (outcome == Outcome::kIdle) offer(connection);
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

// Returns free memory to the system. Without a trim, malloc keeps every free page below one in use.
void Frontend::trim_memory() {
  freed_bytes_ += buffer_pool_.sweep();
  if (freed_bytes_ < kTrimThresholdBytes) return;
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

// Advances the hand-over, and returns true if there is more to do at once. It pauses only a few
// connections at a time, so that the rest are still served.
bool Frontend::hand_over() {
  if (!sender_) return false;
  const bool has_more = sender_->exchange();
  for (DetachedConnection& detached : sender_->take_back()) adopt(std::move(detached));
  for (size_t left = sender_->free_offers(); left != 0 && next_to_pause_ < connections_.size();) {
    Connection* const connection = connections_[next_to_pause_++].get();
    if (connection == nullptr || !connection->can_hand_over()) continue;
    connection->pause();
    schedule(*connection);
    --left;
  }
  return has_more;
}

// Offers an idle connection to the successor, or resumes it if no successor is taking connections.
void Frontend::offer(Connection& connection) {
  if (!sender_ || !sender_->is_open()) {
    connection.unpause();
    next_to_pause_ = std::min(next_to_pause_, connection.stream());
    return schedule(connection);
  }
  log_event(connection, "offered the connection from");
  sender_->offer(remove(connection)->detach());
}

void Frontend::close(Connection& connection) {
  log_event(connection, "closed the connection from");
  connection.log_closed(stopping_);
  const std::unique_ptr<Connection> closing = remove(connection);
  shared_.registry.release();  // Before the client can see the close, and connect again.
}

// Removes every reference that this thread has to a connection, and gives up its ownership.
std::unique_ptr<Connection> Frontend::remove(Connection& connection) {
  // Closing the socket would not end the watch if another process has a copy of it.
  loop().unwatch(connection.fd());
  shared_.registry.unlist(connection.info());
  loop().endpoint().sampler().note_closed(connection.stream());
  if (connection.is_timed) std::erase(timed_, &connection);
  std::erase(watchers_, &connection);
  freed_bytes_ += sizeof connection;
  free_streams_.push_back(connection.stream());
  return std::move(connections_[connection.stream()]);
}

}  // namespace frontend

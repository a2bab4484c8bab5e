#include "peers/synapsed/bridge.hpp"

#include <fmt/core.h>

#include "peers/common/net/resolver.hpp"
#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/messages.hpp"
#include "xseg/log.hpp"
#include "xtypes/backoff.hpp"

namespace synapsed {
namespace {

// The longest back-off between attempts to connect. A link that stays up this long resets it.
constexpr std::chrono::seconds kLongestBackoff{1};
// Rate limit for logging refused connections: this many distinct lines in this many seconds.
constexpr size_t kMaxLoggedRefusals = 10;
constexpr xseg::Seconds kRefusalLogSeconds = 10;

uint64_t random_number() {
  std::random_device random;
  return uint64_t{random()} << 32 | random();
}

}  // namespace

Bridge::Shared::Shared(const xseg::Binding& binding, const Settings& its_settings,
                       const Credentials& its_credentials)
    : settings(its_settings),
      credentials(its_credentials),
      process(random_number()),
      numbers(binding),
      threads(binding.record().profile.threads),
      relaying_threads(binding.record().profile.threads) {}

void Bridge::on_start() {
  context_.emplace(Connection::Context{*this, loop(), settings_, shared_.process});
  inbound_.emplace(loop(), shared_.orphans);
  acceptor_.emplace(loop(), listeners_, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (may_stay) accept(std::move(socket));
  });
  const auto is_own = [this](uint16_t link) {
    return xseg::thread_for_link(link, shared_.threads.size()) == thread_;
  };
  for (uint16_t number = 0; const std::string& target : settings_.connect) {
    if (is_own(number)) open(number, target);
    ++number;
  }
  for (const auto& [number, sender] : shared_.numbers.reserved()) {
    if (!is_own(number) || links_.contains(number)) continue;
    LinkState& state = add_link(number);
    state.sender = sender;
    state.address = "another host";
    state.problem = sender.empty() ? "an earlier bridge dialed it. Open it again."
                                   : "it is kept for the link " + sender;
  }
  publish_health();
}

void Bridge::on_request(xseg::Request request) {
  if (request.op() == xseg::Op::kControl && links::is_for_a_bridge(request.key())) {
    // Another thread may have ended.
    if (is_closing()) return respond(std::move(request), xseg::Status::kUnavailable);
    return loop().spawn(answer_topic(std::move(request)));
  }
  const uint16_t number = request.link();
  if (number == links::kNowhere && request.op() == xseg::Op::kPing)
    return respond(std::move(request), xseg::Status::kOk);
  const auto found = links_.find(number);
  LinkState* const state = found == links_.end() ? nullptr : &found->second;
  if (state != nullptr && !state->was_used) {
    state->was_used = state->dialer || try_to_reserve(state->number, state->sender);
    publish_health();
  }
  if (state == nullptr || !state->was_used || (is_stopping_ && is_relayed(request))) {
    loop().counters().add(Counter("unavailable"));
    return respond(std::move(request), xseg::Status::kUnavailable);
  }
  state->link.send(std::move(request));
}

bool Bridge::on_turn() {
  const bool may_accept_more = acceptor_ && acceptor_->accept_some();
  note_if_done_relaying();
  if (is_closing()) close_links();
  being_served_.swap(scheduled_);
  for (LinkConnection* const connection : being_served_) {
    connection->is_scheduled = connection->has_failed();
    if (connection->moves_to != nullptr) {
      hand_over(*connection);
    } else if (connection->has_failed()) {
      remove(*connection);
    } else {
      connection->serve();
    }
  }
  being_served_.clear();
  inbound_->submit_backlog();
  return may_accept_more || !scheduled_.empty();
}

// Sends a Closing on each link that has no requests left. The other side closes the connection once
// its own requests are answered. A connection with no `source` has not been sent a Heartbeat, so
// the other side sends no requests on it.
void Bridge::close_links() {
  acceptor_.reset();
  for (auto& [number, state] : links_) {
    Link& link = state.link;
    if (!link.is_up()) link.give_up();
    if (state.connection == nullptr || !state.connection->source) continue;
    if (link.in_flight() == 0 && link.waiting() == 0) state.connection->send_closing();
  }
}

void Bridge::note_if_done_relaying() {
  const auto has_relayed = [](const auto& entry) { return entry.second.link.has_relayed(); };
  if (!is_stopping_ || is_done_relaying_ || inbound_->has_relayed() ||
      std::ranges::any_of(links_, has_relayed)) {
    return;
  }
  is_done_relaying_ = true;
  --shared_.relaying_threads;
}

bool Bridge::is_finished() const {
  return std::ranges::none_of(
      connections_, [](const auto& connection) { return connection->source.has_value(); });
}

void Bridge::on_tick() {
  if (loop().now() % kRefusalLogSeconds == 0) recent_refusals_.clear();
  for (const auto& connection : connections_) {
    connection->trim();
    if (!connection->source) continue;
    for (auto& queue : connection->source->classes) queue.backlog.trim();
  }
}

void Bridge::on_stop() {
  is_stopping_ = true;
  inbound_->refuse_relayed();
  for (auto& [number, state] : links_) state.link.refuse_relayed();
  note_if_done_relaying();
}

void Bridge::schedule(Connection& base) {
  auto& connection = static_cast<LinkConnection&>(base);
  if (!std::exchange(connection.is_scheduled, true)) scheduled_.push_back(&connection);
}

void Bridge::on_hello(Connection& base) {
  auto& connection = static_cast<LinkConnection&>(base);
  LinkState* state = connection.state;
  if (!connection.was_dialed()) {
    // Requests go to link 0 by default. So if --connect defined link 0, that number never passes to
    // a host that dials in.
    const std::optional<uint16_t> number =
        shared_.numbers.take_for(connection.sender(), settings_.connect.empty());
    if (!number) return connection.fail(fmt::format("{} links is the most", kMaxLinks));
    if (&thread_of(*number) != this) {
      connection.moves_to = &thread_of(*number);
      return schedule(connection);
    }
    state = &add_link(*number);
  }
  if (state->number == 0 && !state->dialer && !try_to_reserve(0, connection.sender()))
    return connection.fail("its number cannot be recorded");
  if (LinkConnection* const old = state->connection; old != nullptr && old != &connection) {
    old->fail(fmt::format(
        "it has connected again, from {}. If that is another host, give each its own --name.",
        connection.address()));
    detach(*old);
  }
  state->connection = &connection;
  state->sender = connection.sender();
  state->name = connection.name();
  state->address = connection.address();
  connection.state = state;
  connection.source.emplace(connection, state->number);
  connection.answer_hello();
}

// The other thread looks the link's number up again, since it may have released that meanwhile.
void Bridge::hand_over(LinkConnection& connection) {
  connection.leave_thread();
  connection.is_scheduled = false;
  Bridge& to = *std::exchange(connection.moves_to, nullptr);
  // A posted function has to be copyable.
  to.loop().post(
      [&to, owner = std::make_shared<std::unique_ptr<LinkConnection>>(extract(connection))] {
        LinkConnection& moved = *to.connections_.emplace_back(std::move(*owner));
        moved.join_thread(*to.context_);
        to.schedule(moved);
        to.on_hello(moved);
      });
}

std::unique_ptr<Bridge::LinkConnection> Bridge::extract(const LinkConnection& connection) {
  const auto place =
      std::ranges::find(connections_, &connection, &std::unique_ptr<LinkConnection>::get);
  std::unique_ptr<LinkConnection> owner = std::move(*place);
  connections_.erase(place);
  return owner;
}

void Bridge::on_up(Connection& base) {
  auto& connection = static_cast<LinkConnection&>(base);
  LinkState& state = *connection.state;
  // If a warning said that the link was down, its recovery is a warning too.
  xseg::log(state.problem.empty() ? xseg::Level::kInfo : xseg::Level::kWarning,
            fmt::format("link {} with {} is up: {}, version {}", state.number, connection.address(),
                        xseg::quoted(connection.name()), connection.version()));
  state.problem.clear();
  state.up_since_ns = loop().now_ns();
  loop().counters().add(Counter("connections"));
  state.link.on_connected(connection);
  publish_health();
}

void Bridge::on_closing(Connection& base) {
  static_cast<LinkConnection&>(base).state->link.drain();
}

void Bridge::on_message(Connection& base, const Parser::Event& message) {
  auto& connection = static_cast<LinkConnection&>(base);
  if (message.kind == Parser::Kind::kReply) {
    connection.state->link.take_reply(message.traffic, message.bytes);
  } else if (connection.source) {
    inbound_->take_request(*connection.source, message.traffic, message.bytes);
  }
}

void Bridge::accept(xseg::Fd socket) {
  // At the limit, drop the oldest handshake, so that idle connections cannot lock a real bridge
  // out.
  const auto is_unidentified = [](const auto& connection) {
    return !connection->state && !connection->moves_to && !connection->has_failed();
  };
  if (static_cast<size_t>(std::ranges::count_if(connections_, is_unidentified)) >= kMaxHandshakes)
    (*std::ranges::find_if(connections_, is_unidentified))
        ->fail("too many handshakes are under way");
  std::string address = net::Address::remote_of(socket.get()).text();
  net::Stream stream(std::move(socket));
  shared_.credentials.secure(stream);
  add_connection(std::move(stream), std::move(address), std::nullopt);
}

// Keeps a link connected until the bridge closes. It tries the host's addresses in turn, with a
// back-off between attempts, and then looks the name up again.
xtypes::Xjob<> Bridge::keep_dialing(LinkState& state, std::string host, uint16_t port) {
  xtypes::Backoff backoff;
  net::Resolution untried;
  for (int64_t pause_ns = 0;;) {
    // The jitter keeps links that broke together from all reconnecting together.
    pause_ns = std::uniform_int_distribution<int64_t>(pause_ns / 2, pause_ns)(jitter_);
    co_await loop().sleep_for(std::chrono::nanoseconds(pause_ns));
    if (untried.addresses.empty()) {
      xtypes::Xjob<net::Resolution> lookup = net::resolve_async(loop(), host, port);
      untried = co_await lookup;
    }
    if (is_closing()) co_return;
    state.up_since_ns = INT64_MAX;
    if (untried.addresses.empty()) {
      log_problem(state, untried.error);
    } else {
      dial(state, host, untried.addresses.front());
      untried.addresses.erase(untried.addresses.begin());
    }
    co_await state.disconnects.until([&state] { return state.connection == nullptr; });
    const std::chrono::nanoseconds uptime(loop().now_ns() - state.up_since_ns);
    if (uptime >= kLongestBackoff) backoff.reset();
    pause_ns = std::chrono::nanoseconds(backoff.next(kLongestBackoff)).count();
  }
}

// Starts a connection for the link, or logs why that is not possible.
void Bridge::dial(LinkState& state, const std::string& host, const net::Address& address) {
  try {
    settings_.check(address);
    xseg::Fd socket = address.open_socket();
    settings_.tune(socket.get());
    net::Stream stream = net::Stream::connect(address, std::move(socket));
    shared_.credentials.secure(stream, host);
    state.connection = &add_connection(std::move(stream), state.address, state.number);
    state.connection->state = &state;
  } catch (const xseg::Error& error) {
    log_problem(state, error.what());
  }
}

Bridge::LinkConnection& Bridge::add_connection(net::Stream stream, std::string address,
                                               std::optional<uint16_t> dialed_as) {
  LinkConnection& connection = *connections_.emplace_back(std::make_unique<LinkConnection>(
      context_.value(), std::move(stream), std::move(address), dialed_as));
  schedule(connection);
  return connection;
}

bool Bridge::try_to_reserve(uint16_t number, const std::string& sender) {
  try {
    shared_.numbers.reserve(number, sender);
    return true;
  } catch (const xseg::Error& error) {
    log_problem(links_.at(number), error.what());
    return false;
  }
}

// Separates a failed connection from its link, and fails the requests that were in flight on it.
void Bridge::detach(LinkConnection& connection) {
  LinkState& state = *std::exchange(connection.state, nullptr);
  const bool was_up = state.link.is_up();
  loop().counters().add(was_up ? Counter("connections_lost") : Counter("handshakes_failed"));
  if (connection.source) inbound_->remove(*connection.source);
  connection.source.reset();
  connection.was_attached = true;
  state.connection = nullptr;
  state.link.on_disconnected();
  state.disconnects.signal();
  state.was_refused = connection.close_reason() == Connection::CloseReason::kRefusal;
  // It is not a problem if a host that this side never sends to disconnects cleanly.
  const bool is_routine = connection.has_sent_closing() ||
                          (connection.close_reason() == Connection::CloseReason::kClose &&
                           !state.dialer && !state.was_used);
  if (!is_routine) log_problem(state, connection.failure());
}

void Bridge::log_problem(LinkState& state, const std::string& problem) {
  if (std::exchange(state.problem, problem) == problem) return;
  xseg::log(xseg::Level::kWarning,
            fmt::format("link {} with {} is down: {}", state.number, state.address, problem));
}

void Bridge::log_refusal(const LinkConnection& connection) {
  loop().counters().add(Counter("handshakes_failed"));
  const std::string host = connection.address().substr(0, connection.address().rfind(':'));
  std::string message = fmt::format("a link from {} is refused: {}", host, connection.failure());
  if (recent_refusals_.size() < kMaxLoggedRefusals && recent_refusals_.insert(message).second)
    xseg::log(xseg::Level::kWarning, message);
}

void Bridge::remove(LinkConnection& connection) {
  if (connection.state != nullptr) detach(connection);
  if (!connection.was_attached) log_refusal(connection);
  extract(connection);
  // An accepted link ends with its connection, unless the link file reserves its number.
  std::erase_if(links_, [this](const auto& entry) {
    const auto& [number, state] = entry;
    return !state.dialer && state.connection == nullptr && shared_.numbers.release(number);
  });
  publish_health();
}

// Updates the counter `links_up`, and reports a fault while a link that this side needs is down.
void Bridge::publish_health() {
  const auto is_up = [](const auto& entry) { return entry.second.link.is_up(); };
  const auto up = static_cast<size_t>(std::ranges::count_if(links_, is_up));
  loop().counters().set(Counter("links_up"), up);
  const bool is_any_missed = std::ranges::any_of(links_, [](const auto& entry) {
    const LinkState& state = entry.second;
    return !state.link.is_up() && (state.dialer || state.was_used);
  });
  loop().endpoint().set_fault(is_any_missed ? xseg::Status::kUnavailable : xseg::Status::kOk);
}

}  // namespace synapsed

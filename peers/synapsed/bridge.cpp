#include "peers/synapsed/bridge.hpp"

#include <sys/epoll.h>

#include <fmt/core.h>

#include "peers/common/links/topics.hpp"
#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/messages.hpp"
#include "xseg/log.hpp"

namespace synapsed {
namespace {

// Timers are looked at no more often, since that visits every link.
constexpr int64_t kTimerStepNs = 2'000'000;
// Of connections that never became a link: so many different ones are logged in so many seconds.
constexpr size_t kMostComplaints = 10;
constexpr xseg::Seconds kComplaintSeconds = 10;

}  // namespace

void Bridge::on_start() {
  std::random_device random;
  home_.emplace(Connection::Home{*this, loop(), settings_, uint64_t{random()} << 32 | random()});
  gate_.emplace(loop());
  acceptor_.emplace(loop(), listeners_, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (may_stay) accept(std::move(socket));
  });
  link_file_.emplace(loop().binding());
  uint16_t dialed = 0;
  for (const std::string& place : settings_.connect) open(dialed++, place);
  for (const auto& [number, sender] : link_file_->senders()) {
    const auto [entry, is_new] = neighbours_.try_emplace(number, number, loop(), settings_);
    if (!is_new) continue;
    entry->second.sender = sender;
    entry->second.address = "another host";
    entry->second.problem = sender.empty() ? "an earlier bridge dialed it. Open it again."
                                           : "it is kept for the link " + sender;
  }
}

void Bridge::on_request(xseg::Request request) {
  if (request.op() == xseg::Op::kControl && links::is_for_a_bridge(request.key())) {
    xseg::Status status = xseg::Status::kOk;
    std::string text;
    try {
      text = obey(request.key());
    } catch (const xseg::Error& error) {
      status = xseg::Status::kMalformed;
      text = error.what();
    }
    return respond(std::move(request), {.status = status, .value = text});
  }
  const uint16_t number = request.link();
  if (number == links::kNowhere && request.op() == xseg::Op::kPing)
    return respond(std::move(request), xseg::Status::kOk);
  const auto found = neighbours_.find(number);
  Neighbour* const neighbour = found == neighbours_.end() ? nullptr : &found->second;
  if (neighbour != nullptr && !neighbour->was_used) {
    neighbour->was_used = neighbour->dialer || try_to_keep(neighbour->number, neighbour->sender);
    due_ns_ = 0;
  }
  if (neighbour == nullptr || !neighbour->was_used || (is_stopping_ && is_relayed(request))) {
    loop().counters().add(Counter("unavailable"));
    return respond(std::move(request), xseg::Status::kUnavailable);
  }
  neighbour->link.send(std::move(request));
}

bool Bridge::on_turn() {
  const bool may_accept_more = acceptor_ && acceptor_->accept_some();
  if (loop().now_ns() >= due_ns_) keep_time();
  if (is_closing()) close_links();
  serve_lines();
  loop().wake_by(due_ns_);
  return may_accept_more || !scheduled_.empty();
}

void Bridge::serve_lines() {
  being_served_.swap(scheduled_);
  for (Line* const line : being_served_) {
    line->is_scheduled = line->has_failed();
    if (line->has_failed()) {
      remove(*line);
    } else {
      line->serve();
    }
  }
  being_served_.clear();
  gate_->admit();
}

// The other sides close once all that they had sent is answered. A line with no visitor has had no
// Beat from here, so it sends no requests.
void Bridge::close_links() {
  if (acceptor_) due_ns_ = 0;
  acceptor_.reset();
  for (const auto& line : lines_) {
    if (!line->visitor) continue;
    const Link& link = line->neighbour->link;
    if (link.in_flight() == 0 && link.waiting() == 0) line->send_closing();
  }
}

bool Bridge::needs_requests() const {
  const auto has_relayed = [](const auto& entry) { return entry.second.link.has_relayed(); };
  return gate_->has_relayed() || std::ranges::any_of(neighbours_, has_relayed);
}

bool Bridge::is_finished() const {
  return std::ranges::none_of(lines_, [](const auto& line) { return line->visitor.has_value(); });
}

void Bridge::on_tick() {
  if (loop().now() % kComplaintSeconds == 0) recent_complaints_.clear();
  for (const auto& line : lines_) {
    line->trim();
    if (line->visitor) Gate::trim(*line->visitor);
  }
}

void Bridge::on_stop() {
  is_stopping_ = true;
  gate_->refuse_relayed();
  for (auto& [number, neighbour] : neighbours_) neighbour.link.refuse_relayed();
  due_ns_ = 0;
}

void Bridge::schedule(Connection& connection) {
  auto& line = static_cast<Line&>(connection);
  if (!std::exchange(line.is_scheduled, true)) scheduled_.push_back(&line);
}

void Bridge::on_hello(Connection& connection) {
  auto& line = static_cast<Line&>(connection);
  Neighbour* const neighbour = line.was_dialed() ? line.neighbour : neighbour_for(line);
  if (neighbour == nullptr) return line.fail(fmt::format("{} links is the most", kMostLinks));
  if (neighbour->number == 0 && !neighbour->dialer && !try_to_keep(0, line.sender()))
    return line.fail("its number cannot be recorded");
  if (Line* const old = neighbour->line; old != nullptr && old != &line) {
    old->fail(fmt::format(
        "it has connected again, from {}. If that is another host, give each its own --name.",
        line.address()));
    detach(*old);
  }
  neighbour->line = &line;
  neighbour->sender = line.sender();
  neighbour->name = line.name();
  neighbour->address = line.address();
  line.neighbour = neighbour;
  line.visitor.emplace(line, neighbour->number);
  due_ns_ = 0;
}

void Bridge::on_up(Connection& connection) {
  auto& line = static_cast<Line&>(connection);
  Neighbour& neighbour = *line.neighbour;
  // As loud as the line that said it was down.
  xseg::log(neighbour.problem.empty() ? xseg::Level::kInfo : xseg::Level::kWarning,
            fmt::format("link {} with {} is up: {}, version {}", neighbour.number, line.address(),
                        xseg::quoted(line.name()), line.version()));
  neighbour.problem.clear();
  line.up_since_ns = loop().now_ns();
  loop().counters().add(Counter("connections"));
  neighbour.link.go_up(line);
  publish();
}

void Bridge::on_closing(Connection& connection) {
  static_cast<Line&>(connection).neighbour->link.wind_down();
}

void Bridge::on_message(Connection& connection, const Parser::Piece& message) {
  auto& line = static_cast<Line&>(connection);
  if (message.kind == Parser::Kind::kReply) {
    line.neighbour->link.take_reply(message.traffic, message.bytes);
  } else if (line.visitor) {
    gate_->take_request(*line.visitor, message.traffic, message.bytes);
  }
}

void Bridge::accept(xseg::Fd socket) {
  // The oldest makes way, so that idle strangers cannot keep a neighbour out.
  const auto is_stranger = [](const auto& line) { return !line->neighbour && !line->has_failed(); };
  if (static_cast<size_t>(std::ranges::count_if(lines_, is_stranger)) >= kMostHandshakes)
    (*std::ranges::find_if(lines_, is_stranger))->fail("too many handshakes are under way");
  std::string address = net::Address::remote_of(socket.get()).text();
  net::Stream stream(std::move(socket));
  credentials_.secure_accepted(stream);
  add_line(std::move(stream), std::move(address), std::nullopt);
}

void Bridge::dial(Neighbour& neighbour) {
  if (!neighbour.dialer || neighbour.line != nullptr) return;
  Dialer& dialer = *neighbour.dialer;
  try {
    if (const std::optional<net::Address> address = dialer.next(loop().now_ns())) {
      xseg::Fd socket = address->open_socket();
      settings_.tune(socket.get());
      net::Stream stream = net::Stream::connect(*address, std::move(socket));
      credentials_.secure_dialed(stream, dialer.host());
      neighbour.line = &add_line(std::move(stream), dialer.place(), neighbour.number);
      neighbour.line->neighbour = &neighbour;
      return;
    }
  } catch (const xseg::Error& error) {
    note_problem(neighbour, error.what());
    dialer.back_off(loop().now_ns(), 0);
  }
  due_ns_ = std::min(due_ns_, dialer.due_ns());
}

Bridge::Line& Bridge::add_line(net::Stream stream, std::string address,
                               std::optional<uint16_t> dialed_as) {
  Line& line = *lines_.emplace_back(
      std::make_unique<Line>(home_.value(), std::move(stream), std::move(address), dialed_as));
  schedule(line);
  due_ns_ = std::min(due_ns_, line.keep_time());
  return line;
}

// Null if there is no room for another.
Bridge::Neighbour* Bridge::neighbour_for(const Line& accepted) {
  for (auto& [number, neighbour] : neighbours_) {
    if (neighbour.sender == accepted.sender()) return &neighbour;
  }
  if (neighbours_.size() >= kMostLinks) return nullptr;
  // Link 0 is where requests go by default. It never passes from a place that was named to a host
  // that happens to call.
  uint16_t number =
      settings_.connect.empty() && !neighbours_.contains(0) ? 0 : links::kFirstAcceptedLink;
  while (neighbours_.contains(number)) ++number;
  return &neighbours_.try_emplace(number, number, loop(), settings_).first->second;
}

bool Bridge::try_to_keep(uint16_t number, const std::string& sender) {
  try {
    link_file_->keep(number, sender);
    return true;
  } catch (const xseg::Error& error) {
    note_problem(neighbours_.at(number), error.what());
    return false;
  }
}

// The line has failed.
void Bridge::detach(Line& line) {
  Neighbour& neighbour = *std::exchange(line.neighbour, nullptr);
  const bool was_up = neighbour.link.is_up();
  const int64_t now_ns = loop().now_ns();
  loop().counters().add(was_up ? Counter("connections_lost") : Counter("handshakes_failed"));
  if (line.visitor) gate_->dismiss(*line.visitor);
  line.visitor.reset();
  line.was_attached = true;
  neighbour.line = nullptr;
  neighbour.link.go_down();
  if (neighbour.dialer) neighbour.dialer->back_off(now_ns, was_up ? now_ns - line.up_since_ns : 0);
  neighbour.was_refused = line.ending() == Connection::Ending::kRefusal;
  // A caller that this side never needs may come and go.
  const bool is_routine = line.has_sent_closing() || (line.ending() == Connection::Ending::kClose &&
                                                      !neighbour.dialer && !neighbour.was_used);
  if (!is_routine) note_problem(neighbour, line.failure());
  due_ns_ = 0;
}

void Bridge::note_problem(Neighbour& neighbour, const std::string& problem) {
  if (std::exchange(neighbour.problem, problem) == problem) return;
  xseg::log(xseg::Level::kWarning, fmt::format("link {} with {} is down: {}", neighbour.number,
                                               neighbour.address, problem));
}

void Bridge::note_stranger(const Line& line) {
  loop().counters().add(Counter("handshakes_failed"));
  const std::string host = line.address().substr(0, line.address().rfind(':'));
  std::string complaint = fmt::format("a link from {} is refused: {}", host, line.failure());
  if (recent_complaints_.size() < kMostComplaints && recent_complaints_.insert(complaint).second)
    xseg::log(xseg::Level::kWarning, complaint);
}

void Bridge::remove(Line& line) {
  if (line.neighbour != nullptr) detach(line);
  if (!line.was_attached) note_stranger(line);
  std::erase_if(lines_, [&](const auto& each) { return each.get() == &line; });
}

void Bridge::keep_time() {
  const bool closes = is_closing();
  due_ns_ = INT64_MAX;
  for (const auto& line : lines_) due_ns_ = std::min(due_ns_, line->keep_time());
  std::erase_if(neighbours_, [this](const auto& entry) {
    const auto& [number, neighbour] = entry;
    return !neighbour.dialer && neighbour.line == nullptr &&
           !link_file_->senders().contains(number);
  });
  for (auto& [number, neighbour] : neighbours_) {
    if (!closes) dial(neighbour);
    if (closes && !neighbour.link.is_up()) neighbour.link.give_up();
    due_ns_ = std::min(due_ns_, neighbour.link.keep_time());
  }
  due_ns_ = std::max(due_ns_, loop().now_ns() + kTimerStepNs);
  publish();
}

void Bridge::publish() {
  const auto is_up = [](const auto& entry) { return entry.second.link.is_up(); };
  const auto up = static_cast<size_t>(std::ranges::count_if(neighbours_, is_up));
  loop().counters().set(Counter("links_up"), up);
  const bool is_any_missed = std::ranges::any_of(neighbours_, [](const auto& entry) {
    const Neighbour& neighbour = entry.second;
    return !neighbour.link.is_up() && (neighbour.dialer || neighbour.was_used);
  });
  loop().endpoint().set_fault(is_any_missed ? xseg::Status::kUnavailable : xseg::Status::kOk);
}

std::string Bridge::obey(std::string_view topic) {
  using links::Order;
  const Order order = Order::of(topic);
  if (order.verb == Order::Verb::kList) return report();
  if (order.verb == Order::Verb::kOpen) {
    open(order.link, order.place);
  } else {
    close(order.link);
  }
  due_ns_ = 0;
  return {};
}

// Like `close`, it can be repeated.
void Bridge::open(uint16_t number, const std::string& place) {
  if (const auto found = neighbours_.find(number); found != neighbours_.end()) {
    if (found->second.dialer && found->second.dialer->place() == place)
      return found->second.link.admit_relayed();
    if (found->second.dialer || !found->second.sender.empty()) {
      throw xseg::Error(
          fmt::format("link {} leads to {}. Close it first, or choose another number.", number,
                      found->second.address));
    }
  } else if (neighbours_.size() >= kMostLinks) {
    throw xseg::Error(fmt::format("{} links is the most. Close one first.", kMostLinks));
  }
  Dialer dialer(place, settings_);
  if (number == 0) link_file_->keep(0, {});  // No other dialed number is ever given to a caller.
  Neighbour& neighbour = neighbours_.try_emplace(number, number, loop(), settings_).first->second;
  neighbour.dialer.emplace(std::move(dialer));
  neighbour.address = place;
}

void Bridge::close(uint16_t number) {
  const auto found = neighbours_.find(number);
  if (found == neighbours_.end()) return;
  link_file_->release(number);
  if (Line* const line = found->second.line) {
    line->fail("it was closed by request");
    found->second.problem = line->failure();  // It is no news.
    detach(*line);
  }
  found->second.link.give_up();
  neighbours_.erase(found);
}

std::string Bridge::report() const {
  std::vector<links::Report> reports;
  for (const auto& [number, neighbour] : neighbours_) {
    const Link& link = neighbour.link;
    const Line* const line = link.is_up() ? neighbour.line : nullptr;
    reports.push_back({number, neighbour.dialer.has_value(), neighbour.address, neighbour.name,
                       neighbour.problem, line == nullptr && neighbour.was_refused,
                       link.in_flight(), link.waiting(),
                       line != nullptr ? std::optional(line->version()) : std::nullopt,
                       line != nullptr ? line->gap().seconds() : 0});
  }
  const char* const security = settings_.has_certificates() ? "certificates"
                               : settings_.uses_tls()       ? "secret"
                                                            : "none";
  return json_of(settings_.name, security, reports);
}

}  // namespace synapsed

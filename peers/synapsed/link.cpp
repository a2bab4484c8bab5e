#include "peers/synapsed/link.hpp"

#include <fmt/core.h>

#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/version1.hpp"
#include "xseg/log.hpp"

namespace synapsed {
namespace {

using xseg::Op;
using xseg::Request;
using xseg::Status;
using xseg::Traffic;

constexpr std::string_view kTooOldForFlag =
    "SERVER_ERROR the key is on a host whose Skerry is too old for a flag of this command";

// Objects move in large pieces, so they default to the bulk class and leave the items' credit
// alone.
Traffic class_of(const Request& request) {
  const bool is_named =
      request.traffic() != Traffic::kClient && wire::index_of(request.traffic()) < wire::kClasses;
  if (is_named) return request.traffic();
  return request.traits().family() == xseg::Family::kObjects ? Traffic::kBulk : Traffic::kClient;
}

}  // namespace

Link::Link(xseg::Loop& loop, const Settings& settings) : loop_(loop), settings_(settings) {
  loop.timers().fire_by(give_up_timer_, loop.now_ns() + settings.timeout_ns());
}

void Link::send(Request request) {
  if (has_given_up_ || (refuses_relayed_ && is_relayed(request)))
    return fail(std::move(request), false);
  const Traffic traffic = class_of(request);
  std::deque<Request>& waiting = classes_[wire::index_of(traffic)].waiting;
  if (!waiting.empty() || !try_to_send(traffic, request)) waiting.push_back(std::move(request));
}

void Link::take_reply(Traffic traffic, std::string_view message) {
  Class& own = classes_[wire::index_of(traffic)];
  const uint16_t id = wire::read<wire::MessageHeader>(message).id;
  Sent* const sent = id < own.sent.size() ? &own.sent[id] : nullptr;
  if (sent == nullptr || !(sent->request || sent->is_abandoned))
    return connection_->fail("it answers what nobody asked");
  if (sent->request) {
    const xseg::Result result = result_in(message, connection_->offset());
    const bool is_read = sent->request->op() == Op::kRead && result.status == Status::kOk;
    if (is_read ? result.value.size() != sent->request->command().length
                : result.value.size() > sent->room) {
      return connection_->fail("a reply has the wrong size");
    }
    answer(*sent, std::move(*sent->request), result);
  }
  sent->request.reset();
  sent->is_abandoned = false;
  own.free_ids.push_back(id);
  own.credit.release(sent->room);
  send_waiting(traffic);
  close_if_drained();
}

void Link::on_connected(Connection& connection) {
  connection_ = &connection;
  give_up_timer_.unlink();
  is_draining_ = has_given_up_ = has_logged_limit_ = false;
  for (size_t index = 0; index < wire::kClasses; ++index) send_waiting(static_cast<Traffic>(index));
}

void Link::drain() {
  is_draining_ = true;
  close_if_drained();
}

void Link::on_disconnected() {
  if (!is_up()) return;
  for (size_t index = 0; index < wire::kClasses; ++index) {
    Class& own = classes_[index];
    for (Sent& sent : own.sent) {
      if (!sent.request) continue;
      fail(std::move(*sent.request),
           connection_->writer().may_have_sent(static_cast<Traffic>(index), sent.end));
    }
    own.sent.clear();
    own.free_ids.clear();
    own.credit = {};
  }
  loop_.timers().fire_by(give_up_timer_, connection_->last_received_ns() + settings_.timeout_ns());
  connection_ = nullptr;
  refuse_relayed();
}

void Link::give_up() {
  has_given_up_ = true;
  for (Class& own : classes_) {
    for (Request& request : own.waiting) fail(std::move(request), false);
    own.waiting.clear();
  }
}

void Link::refuse_relayed() {
  refuses_relayed_ = true;
  fail_waiting(is_relayed);
}

// The link goes on taking requests. It could only be opened again once the writes in flight have
// returned, and one of those may wait for a whole lease.
void Link::abandon_relayed_reads() {
  const bool refused_before = refuses_relayed_;
  const auto is_read = [](const Request& each) { return is_relayed(each) && !each.writes(); };
  for (Sent& sent : classes_[wire::index_of(Traffic::kClient)].sent) {
    if (!sent.request || !is_read(*sent.request)) continue;
    fail(std::move(*sent.request), true);
    sent.request.reset();
    sent.is_abandoned = true;
  }
  fail_waiting(is_read);
  refuses_relayed_ = refused_before;
}

// Fails some of the clients' requests that wait.
void Link::fail_waiting(bool (*is_chosen)(const Request&)) {
  std::deque<Request>& waiting = classes_[wire::index_of(Traffic::kClient)].waiting;
  for (Request& request : std::exchange(waiting, {})) {
    if (is_chosen(request)) {
      fail(std::move(request), false);
    } else {
      waiting.push_back(std::move(request));
    }
  }
}

bool Link::has_relayed() const {
  return std::ranges::any_of(classes_[wire::index_of(Traffic::kClient)].sent, [](const Sent& sent) {
    return sent.request && is_relayed(*sent.request);
  });
}

size_t Link::in_flight() const {
  size_t count = 0;
  for (const Class& own : classes_) count += own.sent.size() - own.free_ids.size();
  return count;
}

size_t Link::waiting() const {
  size_t count = 0;
  for (const Class& own : classes_) count += own.waiting.size();
  return count;
}

// Sends the request, or answers it with an error. Returns false, and leaves the request with the
// caller, if it has to wait.
bool Link::try_to_send(Traffic traffic, Request& request) {
  if (!is_up() || is_draining_ || connection_->has_failed()) return false;
  const size_t largest = connection_->largest_value();
  const bool is_refused =
      (request.op() == Op::kRead ? request.command().length : request.value().size()) > largest;
  if (is_refused && request.op() != Op::kSet) {
    refuse_as_too_large(std::move(request));
    return true;
  }
  const size_t room = is_refused ? 0 : std::min(request.room().size(), largest);
  Class& own = classes_[wire::index_of(traffic)];
  if (!own.credit.allows(room)) return false;

  if (own.free_ids.empty()) {
    own.free_ids.push_back(static_cast<uint16_t>(own.sent.size()));
    own.sent.emplace_back();
  }
  LinkRequest message = is_refused ? LinkRequest::of(delete_for_refused(request.command()))
                                   : LinkRequest{request.op(), request.traits(), request.key(),
                                                 request.value(), request.payload()};
  message.room = static_cast<uint32_t>(room);
  message.id = own.free_ids.back();
  message.ticket = request.ticket();
  message.fencing_token = request.fencing_token();
  convert_times(message, connection_->offset(), loop_.now());
  Sent& sent = own.sent[message.id];
  loop_.endpoint().note_sent(request);
  if (connection_->version() != 1) {
    sent.end =
        connection_->send(traffic, RequestHeader(message).bytes(), message.key, message.value);
  } else if (const std::optional<std::string> start = version1::start_of(message)) {
    sent.end = connection_->send(traffic, *start, {}, message.value);
  } else {
    const xseg::Result refusal = request.is_on_item()
                                     ? xseg::Result{Status::kServerError, kTooOldForFlag}
                                     : xseg::Result{Status::kNoRoute};
    loop_.endpoint().respond(std::move(request), refusal);
    return true;
  }
  own.credit.take(room);
  own.free_ids.pop_back();
  sent.room = static_cast<uint32_t>(room);
  sent.is_refused = is_refused;
  sent.request.emplace(std::move(request));
  loop_.counters().add(Counter("requests_sent"));
  return true;
}

void Link::close_if_drained() {
  if (is_draining_ && in_flight() == 0) connection_->fail("the other side is stopping");
}

void Link::send_waiting(Traffic traffic) {
  std::deque<Request>& waiting = classes_[wire::index_of(traffic)].waiting;
  while (!waiting.empty() && try_to_send(traffic, waiting.front())) waiting.pop_front();
}

void Link::answer(const Sent& sent, Request request, xseg::Result result) {
  if ((sent.is_refused && status_of_refused_set(result.status) == Status::kTooLarge) ||
      (result.status == Status::kNeedsRoom && result.number > connection_->largest_value())) {
    return refuse_as_too_large(std::move(request));
  }
  if ((request.op() == Op::kScan || request.op() == Op::kScanRing) &&
      result.status == Status::kOk) {
    const std::string text = with_our_times(result.value, connection_->offset());
    result.value = text;
    return loop_.endpoint().respond(std::move(request), result);
  }
  loop_.endpoint().respond(std::move(request), result);
}

void Link::refuse_as_too_large(Request request) {
  if (!std::exchange(has_logged_limit_, true)) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("a value is refused, because the link with {} carries at most {}. Raise "
                          "-I on both bridges.",
                          connection_->address(), xseg::size_text(connection_->largest_value())));
  }
  loop_.endpoint().respond(std::move(request), {.status = Status::kTooLarge});
}

void Link::fail(Request request, bool may_have_run) {
  const bool is_unknown = may_have_run && !request.traits().has(xseg::OpTraits::kMayRepeat);
  refuses_relayed_ |= is_relayed(request);
  loop_.counters().add(is_unknown ? Counter("outcome_unknown") : Counter("unavailable"));
  loop_.endpoint().respond(std::move(request),
                           {.status = is_unknown ? Status::kOutcomeUnknown : Status::kUnavailable});
}

}  // namespace synapsed

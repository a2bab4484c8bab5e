#include "peers/synapsed/gate.hpp"

#include "peers/common/links/topics.hpp"
#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/messages.hpp"

namespace synapsed {
namespace {

// By class: client, control, copy and bulk.
constexpr std::array<size_t, wire::kClasses> kSlots{288, 32, 128, 64};
static_assert(kSlots[0] + kSlots[1] + kSlots[2] + kSlots[3] == xseg::limits::kPoolSlots);

constexpr int kRequestsInATurn = 32;

}  // namespace

Gate::Gate(xseg::Loop& loop) : loop_(loop) {
  for (size_t index = 0; index < wire::kClasses; ++index) {
    for (size_t slot = 0; slot < kSlots[index]; ++slot) {
      classes_[index].free_tickets.push_back(static_cast<uint32_t>(tickets_.size()));
      tickets_.emplace_back();
    }
  }
}

void Gate::take_request(Visitor& visitor, xseg::Traffic traffic, std::string_view message) {
  Visitor::Class& theirs = visitor.classes_[wire::index_of(traffic)];
  const size_t room = wire::read<wire::Request>(message).room;
  if (!theirs.credit.allows(room)) return visitor.connection_.fail("it exceeds its credit");
  theirs.credit.take(room);
  Class& own = classes_[wire::index_of(traffic)];
  if (own.line.empty() && !must_wait(own, visitor) && try_to_submit(visitor, traffic, message))
    return;
  if (theirs.backlog.empty()) own.line.push_back(&visitor);
  theirs.backlog.append(message);
}

void Gate::take_reply(const xseg::Request& reply) {
  Ticket& ticket = tickets_[reply.tag()];
  Class& own = classes_[wire::index_of(ticket.traffic)];
  if (ticket.visitor != nullptr) {
    answer(ticket, reply.result());
  } else if (--own.leftovers[ticket.former_sender] == 0) {
    own.leftovers.erase(ticket.former_sender);
  }
  ticket.visitor = nullptr;
  own.buffers.give_back(ticket.room);
  own.free_tickets.push_back(reply.tag());
}

void Gate::admit() {
  for (size_t index = 0; index < wire::kClasses; ++index) {
    Class& own = classes_[index];
    // The first in line keeps its place until it has room, so that a large request gets its turn.
    for (size_t passed_over = 0; passed_over < own.line.size();) {
      Visitor& visitor = *own.line.front();
      if (must_wait(own, visitor)) {
        ++passed_over;
      } else if (admit_backlog(visitor, static_cast<xseg::Traffic>(index))) {
        passed_over = 0;
      } else {
        break;
      }
      own.line.pop_front();
      if (!visitor.classes_[index].backlog.empty()) own.line.push_back(&visitor);
    }
  }
}

void Gate::dismiss(Visitor& visitor) {
  for (Class& own : classes_) std::erase(own.line, &visitor);
  for (Ticket& ticket : tickets_) {
    if (ticket.visitor != &visitor) continue;
    ticket.visitor = nullptr;
    ticket.former_sender = visitor.connection_.sender();
    ++classes_[wire::index_of(ticket.traffic)].leftovers[ticket.former_sender];
  }
}

bool Gate::has_relayed() const {
  return std::ranges::any_of(tickets_, [](const Ticket& ticket) {
    return ticket.visitor != nullptr && ticket.is_relayed;
  });
}

void Gate::trim(Visitor& visitor) {
  for (Visitor::Class& theirs : visitor.classes_) theirs.backlog.trim();
}

bool Gate::must_wait(const Class& own, const Visitor& visitor) {
  return own.leftovers.contains(visitor.connection_.sender());  // Invariant 3.
}

// One turn. False if not even the first request had room.
bool Gate::admit_backlog(Visitor& visitor, xseg::Traffic traffic) {
  bytes::ByteBuffer& backlog = visitor.classes_[wire::index_of(traffic)].backlog;
  int count = 0;
  for (; count < kRequestsInATurn && !backlog.empty(); ++count) {
    const size_t size = wire::message_size(backlog.view());
    if (!try_to_submit(visitor, traffic, backlog.view().substr(0, size))) break;
    backlog.consume(size);
  }
  return count != 0;
}

// Or kOk.
xseg::Status Gate::refusal_of(const xseg::Command& command, bool is_relayed) const {
  // The next port may lead to a bridge, this one or another.
  if (command.op == xseg::Op::kControl && links::is_for_a_bridge(command.key))
    return xseg::Status::kDenied;
  return refuses_relayed_ && is_relayed ? xseg::Status::kUnavailable : xseg::Status::kOk;
}

// True if it was submitted, or refused for good.
bool Gate::try_to_submit(Visitor& visitor, xseg::Traffic traffic, std::string_view message) {
  const auto header = wire::read<wire::Request>(message);
  Class& own = classes_[wire::index_of(traffic)];
  if (own.free_tickets.empty() || !own.buffers.allows(header.room)) return false;
  const uint32_t tag = own.free_tickets.back();
  Ticket& ticket = tickets_[tag];
  ticket.room = header.room;
  ticket.id = header.envelope.id;
  ticket.traffic = traffic;

  const LinkRequest request = request_in(message);
  xseg::Command command = request.command();
  command.traffic = traffic;
  ticket.is_relayed = is_relayed(request.fencing_token, traffic);
  const xseg::Status refusal = refusal_of(command, ticket.is_relayed);
  const bool is_refused = refusal != xseg::Status::kOk;
  const xseg::KeyHash hash = loop_.binding().segment().hash(command.key);
  const xseg::Submission submission{.command = command,
                                    .hash = hash,
                                    .room = ticket.room,
                                    .stream = visitor.stream_,
                                    .tag = tag,
                                    .payload = &request.payload,
                                    .ticket = request.ticket,
                                    .fencing_token = request.fencing_token,
                                    .traits = request.traits};
  if (!is_refused && !loop_.endpoint().submit(submission)) return false;
  ticket.visitor = &visitor;
  if (is_refused) {
    answer(ticket, {.status = refusal});
    ticket.visitor = nullptr;
    return true;
  }
  own.free_tickets.pop_back();
  own.buffers.take(ticket.room);
  loop_.counters().add(Counter("requests_served"));
  return true;
}

void Gate::answer(const Ticket& ticket, xseg::Result result) {
  // A slot may have more room than was asked for.
  if (result.value.size() > ticket.room)
    result = {.status = xseg::Status::kNeedsRoom, .number = result.value.size()};
  ticket.visitor->classes_[wire::index_of(ticket.traffic)].credit.give_back(ticket.room);
  ticket.visitor->connection_.send(ticket.traffic, wire::bytes_of(reply_for(result, ticket.id)), {},
                                   result.value);
}

}  // namespace synapsed

#include "peers/synapsed/inbound_queue.hpp"

#include "peers/common/links/topics.hpp"
#include "peers/synapsed/counters.hpp"
#include "peers/synapsed/messages.hpp"

namespace synapsed {
namespace {

// Each class's share of the pool's first slots: client, control, copy and bulk. Any further slots
// go to clients' requests, some of which may be waiting for a slow host.
constexpr std::array<size_t, wire::kClasses> kSlots{288, 32, 128, 64};
static_assert(kSlots[0] + kSlots[1] + kSlots[2] + kSlots[3] == xseg::limits::kSlotsPerStep);

constexpr int kRequestsPerBatch = 32;

}  // namespace

InboundQueue::InboundQueue(xseg::Loop& loop, Orphans& orphans) : loop_(loop), orphans_(orphans) {
  for (size_t index = 0; index < wire::kClasses; ++index) add_tags(classes_[index], kSlots[index]);
}

void InboundQueue::add_tags(Class& own, size_t count) {
  for (; count != 0; --count) {
    own.free_tags.push_back(static_cast<uint32_t>(in_flight_.size()));
    in_flight_.emplace_back();
  }
}

void InboundQueue::take_request(Source& source, xseg::Traffic traffic, std::string_view message) {
  Source::Class& theirs = source.classes[wire::index_of(traffic)];
  const size_t room = wire::read<wire::Request>(message).room;
  if (!theirs.credit.allows(room)) return source.connection.fail("it exceeds its credit");
  theirs.credit.take(room);
  Class& own = classes_[wire::index_of(traffic)];
  if (own.backlogged.empty() && !must_wait(source, traffic) &&
      try_to_submit(source, traffic, message))
    return;
  if (theirs.backlog.empty()) own.backlogged.push_back(&source);
  theirs.backlog.append(message);
}

void InboundQueue::take_reply(const xseg::Request& reply) {
  InFlight& sent = in_flight_[reply.tag()];
  Class& own = classes_[wire::index_of(sent.traffic)];
  if (sent.source != nullptr) {
    answer(sent, reply.result());
  } else {
    orphans_.remove(sent.former_sender, sent.traffic);
  }
  sent.source = nullptr;
  own.buffers.release(sent.room);
  own.free_tags.push_back(reply.tag());
}

void InboundQueue::submit_backlog() {
  for (size_t index = 0; index < wire::kClasses; ++index) {
    Class& own = classes_[index];
    // Round-robin over the sources. The first stays first until its request fits, so that a large
    // request is not starved.
    for (size_t skipped = 0; skipped < own.backlogged.size();) {
      Source& source = *own.backlogged.front();
      if (must_wait(source, static_cast<xseg::Traffic>(index))) {
        ++skipped;
        loop_.wake_by(loop_.now_ns());  // Poll, since another thread may get the last reply.
      } else if (submit_batch(source, static_cast<xseg::Traffic>(index))) {
        skipped = 0;
      } else {
        break;
      }
      own.backlogged.pop_front();
      if (!source.classes[index].backlog.empty()) own.backlogged.push_back(&source);
    }
  }
}

void InboundQueue::remove(Source& source) {
  for (Class& own : classes_) std::erase(own.backlogged, &source);
  for (InFlight& sent : in_flight_) {
    if (sent.source != &source) continue;
    sent.source = nullptr;
    sent.former_sender = source.connection.sender();
    orphans_.add(sent.former_sender, sent.traffic);
  }
}

bool InboundQueue::has_relayed() const {
  return std::ranges::any_of(
      in_flight_, [](const InFlight& sent) { return sent.source != nullptr && sent.is_relayed; });
}

// Submits a bounded number of one source's requests. Returns false if not even the first fitted.
bool InboundQueue::submit_batch(Source& source, xseg::Traffic traffic) {
  bytes::ByteBuffer& backlog = source.classes[wire::index_of(traffic)].backlog;
  int count = 0;
  for (; count < kRequestsPerBatch && !backlog.empty(); ++count) {
    const size_t size = wire::message_size(backlog.view());
    if (!try_to_submit(source, traffic, backlog.view().substr(0, size))) break;
    backlog.consume(size);
  }
  return count != 0;
}

// Returns true if the request was submitted or answered with a refusal, and false if it must wait.
bool InboundQueue::try_to_submit(Source& source, xseg::Traffic traffic, std::string_view message) {
  const auto header = wire::read<wire::Request>(message);
  Class& own = classes_[wire::index_of(traffic)];
  if (own.free_tags.empty() && traffic == xseg::Traffic::kClient &&
      loop_.endpoint().reserve_slots(in_flight_.size() + xseg::limits::kSlotsPerStep))
    add_tags(own, xseg::limits::kSlotsPerStep);
  if (own.free_tags.empty() || !own.buffers.allows(header.room)) return false;
  const uint32_t tag = own.free_tags.back();
  InFlight& sent = in_flight_[tag];
  sent.room = header.room;
  sent.id = header.common.id;
  sent.traffic = traffic;

  const LinkRequest request = request_in(message);
  xseg::Command command = request.command();
  command.traffic = traffic;
  sent.is_relayed = is_relayed(request.fencing_token, traffic);
  // The next port may lead to a bridge, and another host must not control that bridge's links.
  const bool is_denied = command.op == xseg::Op::kControl && links::is_for_a_bridge(command.key);
  const bool is_refused = is_denied || (refuses_relayed_ && sent.is_relayed);
  const xseg::KeyHash hash = loop_.binding().segment().hash(command.key);
  const xseg::Submission submission{.command = command,
                                    .hash = hash,
                                    .room = sent.room,
                                    .stream = source.stream,
                                    .tag = tag,
                                    .payload = &request.payload,
                                    .ticket = request.ticket,
                                    .fencing_token = request.fencing_token,
                                    .traits = request.traits};
  if (!is_refused && !loop_.endpoint().submit(submission)) return false;
  sent.source = &source;
  if (is_refused) {
    answer(sent, {.status = is_denied ? xseg::Status::kDenied : xseg::Status::kUnavailable});
    sent.source = nullptr;
    return true;
  }
  own.free_tags.pop_back();
  own.buffers.take(sent.room);
  loop_.counters().add(Counter("requests_served"));
  return true;
}

void InboundQueue::answer(const InFlight& sent, xseg::Result result) {
  // A slot may have more room than was asked for.
  if (result.value.size() > sent.room)
    result = {.status = xseg::Status::kNeedsRoom, .number = result.value.size()};
  sent.source->classes[wire::index_of(sent.traffic)].credit.release(sent.room);
  sent.source->connection.send(sent.traffic, wire::bytes_of(reply_for(result, sent.id)), {},
                               result.value);
}

}  // namespace synapsed

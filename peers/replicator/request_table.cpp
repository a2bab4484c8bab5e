#include "peers/replicator/request_table.hpp"

#include "peers/common/items/outage.hpp"
#include "peers/common/items/prefix_flush.hpp"
#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/topics.hpp"
#include "peers/replicator/reports.hpp"
#include "peers/replicator/wire.hpp"
#include "peers/replicator/written_state.hpp"

namespace replicator {
namespace {

using xseg::Op;

// Whether a write has to be replicated. One that found no item counts as a change, because the
// backup may still have an item that this cache has evicted.
bool may_have_changed(const xseg::Request& reply) {
  using enum xseg::Status;
  const xseg::Result result = reply.result();
  if (result.status == kExists || result.status == kNeedsRoom || result.status == kNotNumeric)
    return false;
  if (reply.op() == Op::kAdd) return result.status != kNotStored;
  const bool is_definite = result.status == kOk || result.status == kNotFound;
  return reply.op() != Op::kGet || !is_definite || result.has(xseg::kWins | xseg::kCreated);
}

bool has_stored(Op op, const xseg::Result& result) {
  return result.status == xseg::Status::kOk && (stores_value(op) || op == Op::kIncrement ||
                                                op == Op::kDecrement || result.has(xseg::kCreated));
}

}  // namespace

xseg::Request RequestTable::take_request(Entry& entry) {
  xseg::Request request = std::move(*entry.request);
  entry.request.reset();
  return request;
}

RequestTable::Entry& RequestTable::entry_for(const xseg::Request& request) {
  const size_t number = loop_.endpoint().number_of(request);
  const size_t index = number / xseg::limits::kSlotsPerStep;
  if (index >= blocks_.size()) blocks_.resize(index + 1);
  std::unique_ptr<Block>& block = blocks_[index];
  if (!block) block = std::make_unique<Block>();
  return (*block)[number % xseg::limits::kSlotsPerStep];
}

void RequestTable::on_request(xseg::Request request) {
  const xseg::Command command = request.command();
  Entry& entry = entry_for(request);
  entry.table = this;
  entry.key = is_flush(command.op) ? std::string_view() : command.key;
  entry.prefix = command.op == Op::kFlushPrefix ? command.key : std::string_view();
  entry.hash = ring::hash_of(entry.key);
  entry.may_write = request.writes() || command.has(xseg::kCompete);
  entry.only_competes = !request.writes();
  entry.is_strong = command.has(xseg::kStrong);
  // Tools that copy items only look at them, and would take a miss to mean that the item is gone.
  entry.may_miss = options_.misses_when_down && command.op == Op::kGet && !request.writes() &&
                   !entry.is_strong && !command.has(xseg::kNotARead);
  entry.needs_master = command.has(xseg::kClaim);
  entry.flush_at = command.expiry > loop_.now() ? command.expiry : xseg::kNever;
  entry.fencing_token = wire::FencingToken::of_sender(request, loop_.endpoint()).bits;
  entry.value_size = static_cast<uint32_t>(command.value.size());
  entry.room = static_cast<uint32_t>(request.room().size());
  entry.request.emplace(std::move(request));
  arrived_.push_back(&entry);
}

void RequestTable::on_return(xseg::Request reply) {
  Entry& entry = entry_for(reply);
  returned_.push_back(&entry);
  xseg::Request& held = entry.request.emplace(std::move(reply));
  if (entry.last_action == Action::kRelay) return;
  const xseg::Result result = held.result();
  count(Counter("served"));
  if (entry.is_at_backup) count(Counter("backup_reads"));
  if (has_stored(held.op(), result)) count(Counter("stores"));
  entry.has_changed = entry.has_state = false;
  if (entry.last_action == Action::kPassThrough || !entry.may_write) return;
  if (!entry.is_at_backup) {
    entry.has_changed = may_have_changed(held);
    // A peer in between might have changed the command, or the order of the key's replies.
    const xseg::RunId next = loop_.endpoint().next();
    entry.has_state = next != xseg::RunId::kNone &&
                      loop_.binding().control()[next].profile.has(xseg::kCachesItems) &&
                      WrittenState::is_known(held.command(), result);
    return;
  }
  held.add_option(xseg::kCompete);
  entry.has_changed = result.status == xseg::Status::kOk && !result.has(xtypes::kWon) &&
                      xseg::may_be_won(result.marks, result.expiry, held.command().refresh_before);
}

void RequestTable::submit_to_node(bool accepts_requests) {
  for (Entry* const entry : returned_) report_return(*entry);
  returned_.clear();
  if (!accepts_requests) return refuse_new_requests();
  for (Entry* const entry : arrived_) submit(*entry);
  arrived_.clear();
}

void RequestTable::refuse_new_requests() {
  for (Entry* const entry : std::exchange(arrived_, {}))
    loop_.endpoint().respond(take_request(*entry), {.status = xseg::Status::kUnavailable});
}

void RequestTable::submit(Entry& entry) {
  const wire::FencingToken token{entry.fencing_token};
  if (!token.is_accepted_by(peer_.view().list.get()))
    return loop_.endpoint().respond(take_request(entry), {.status = xseg::Status::kUnavailable});
  if (token.bits != 0) entry.request->mark_checked();
  if (entry.key == ring::kElastiCacheKey)
    return answer_elasticache_key(*peer_.node, links_, loop_, take_request(entry));
  entry.version = token.version();
  ++ops_;
  peer_.node->on_client_op(entry);
}

void RequestTable::report_return(Entry& entry) {
  if (entry.last_action == Action::kRelay) return report_relayed(entry);
  observe(entry, *entry.request);
  if (entry.last_action == Action::kExecute)
    return peer_.node->on_executed(entry, entry.has_changed);
  peer_.node->on_passed_through();
  answer(entry, OpStatus::kServed);
}

void RequestTable::report_relayed(Entry& entry) {
  using enum xseg::Status;
  const xseg::Status status = entry.was_sent ? entry.request->result().status : kUnavailable;
  --relayed_;
  if (entry.is_read()) LinkPool::on_read_returned(*entry.link);
  links_.on_reply(*entry.link, xseg::Traffic::kClient, status);
  const bool has_bounced = status == kUnavailable || status == kNoRoute ||
                           (status == kOutcomeUnknown && entry.is_read());
  if (has_bounced) count(Counter("bounced"));
  peer_.node->on_relayed(entry, has_bounced);
}

void RequestTable::observe(const Entry& entry, const xseg::Request& reply) {
  const View& view = peer_.view();
  const xseg::Result result = reply.result();
  const bool is_ok = result.status == xseg::Status::kOk;
  if (is_ok && reply.op() == Op::kGet && view.is_live())
    marks_.record_hit(entry.key, entry.hash, view.list->cell_of(entry.hash));
  if (!options_.node.elasticity.is_on()) return;
  const auto if_ok = [is_ok](xseg::Seconds expiry) {
    return is_ok ? std::optional(expiry) : std::nullopt;
  };
  LoadMonitor& load_monitor = peer_.node->load_monitor();
  if (reply.op() != Op::kGet) {
    const bool sets_expiry =
        stores_value(reply.op()) && reply.op() != Op::kAppend && reply.op() != Op::kPrepend;
    load_monitor.record_write(entry.hash,
                              sets_expiry ? if_ok(reply.command().expiry) : std::nullopt);
  } else if (is_ok || result.status == xseg::Status::kNotFound) {
    load_monitor.record_read(entry.hash,
                             result.has(xseg::kCreated) ? std::nullopt : if_ok(result.expiry));
  }
}

void RequestTable::decide(ClientOp& op, Decision decision) {
  decision.entry = &static_cast<Entry&>(op);
  decision.entry->table->decisions_.push_back(decision);
}

void RequestTable::answer(ClientOp& op, OpStatus status) {
  --static_cast<Entry&>(op).table->ops_;
  decide(op, {.action = Action::kAnswer, .status = status});
}

void RequestTable::relay(ClientOp& op, const ring::Contact& to) {
  auto& entry = static_cast<Entry&>(op);
  entry.table->send_relay(entry, to);
}

void RequestTable::send_relay(Entry& entry, const ring::Contact& to) {
  LinkPool::Link& link = *(entry.link = &links_.to(to.address));
  const Decision decision{
      .action = Action::kRelay,
      .leaves_zone = to.zone != peer_.node->contact().zone,
      .link = links_.prepare_send(link, to.address, xseg::Traffic::kClient, entry.value_size),
      .fencing_token = wire::FencingToken::of(*peer_.view().list).bits};
  if (entry.is_read()) links_.on_read_sent(link, entry.room);
  const auto send = [this, &entry, decision] {
    ++relayed_;
    decide(entry, decision);
  };
  // A link that hangs while it is being opened has a bridge that hangs.
  if (decision.link == links::kNowhere && link.held.empty()) return send();
  LinkPool::when_open(link, send);
}

void RequestTable::wake_if_needed() {
  if (decisions_.empty() || was_woken_) return;
  was_woken_ = true;
  loop_.wake();
}

void RequestTable::take_decisions() {
  was_woken_.store(false, std::memory_order_relaxed);
  taken_.swap(decisions_);
}

void RequestTable::apply_decisions() {
  for (const Decision& decision : taken_) {
    if (decision.action == Action::kAnswer) {
      send_answer(*decision.entry, decision.status);
    } else {
      send_on(*decision.entry, decision);
    }
  }
  taken_.clear();
}

void RequestTable::send_on(Entry& entry, const Decision& decision) {
  entry.last_action = decision.action;
  entry.was_sent = decision.action != Action::kRelay || decision.link != links::kNowhere;
  if (!entry.was_sent) {  // The bridge would only return it, and may be what hangs.
    returned_.push_back(&entry);
    return loop_.wake();
  }
  xseg::Request request = take_request(entry);
  request.reopen();
  if (decision.action == Action::kRelay) {
    request.address(decision.link, decision.fencing_token);
    if (entry.is_read() && decision.leaves_zone) count(Counter("cross_zone_reads"));
    count(Counter("relayed"));
    return loop_.endpoint().forward(std::move(request), xseg::Way::kRemote);
  }
  if (decision.action == Action::kExecute) request.reserve_judgement();
  // Only a master hands out the right to refresh an item.
  if (entry.is_at_backup && entry.may_write) request.remove_option(xseg::kCompete);
  loop_.endpoint().forward(std::move(request));
}

void RequestTable::send_answer(Entry& entry, OpStatus status) {
  using enum xseg::Status;
  xseg::Endpoint& endpoint = loop_.endpoint();
  const bool is_relayed_flush = !entry.prefix.empty() && entry.relayed_in != 0;
  if (status == OpStatus::kServed && (!entry.key.empty() || is_relayed_flush))
    return endpoint.pass_back(take_request(entry));
  if (status == OpStatus::kServed) return endpoint.respond(take_request(entry), {.status = kOk});
  if (status == OpStatus::kTooManyPrefixes)
    return endpoint.respond(take_request(entry), items::kTooManyPrefixes);
  if (entry.may_miss && !entry.is_relayed_here()) {
    count(Counter("unavailable_misses"));
    return endpoint.respond(take_request(entry), items::kOutageMiss);
  }
  const bool is_unknown = status == OpStatus::kOutcomeUnknown;
  // The node that relayed a request here retries it, and counts the failure if that fails too.
  if (!entry.is_relayed_here())
    count(is_unknown ? Counter("outcome_unknown") : Counter("unavailable"));
  endpoint.respond(take_request(entry), {.status = is_unknown ? kOutcomeUnknown : kUnavailable});
}

}  // namespace replicator

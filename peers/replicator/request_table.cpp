#include "peers/replicator/request_table.hpp"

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

xseg::Request RequestTable::release(Entry& entry) {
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
  entry.key = command.op == Op::kFlush ? std::string_view() : command.key;
  entry.hash = ring::hash_of(entry.key);
  entry.may_write = request.writes() || command.has(xseg::kCompete);
  entry.only_competes = !request.writes();
  entry.is_strong = command.has(xseg::kStrong);
  entry.may_miss =
      options_.misses_when_down && command.op == Op::kGet && !request.writes() && !entry.is_strong;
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
  if (entry.sent_by == Action::kRelay) return;
  const xseg::Result result = held.result();
  count(Counter("served"));
  if (entry.is_at_backup) count(Counter("backup_reads"));
  if (has_stored(held.op(), result)) count(Counter("stores"));
  entry.has_changed = entry.has_state = false;
  if (entry.sent_by == Action::kPassThrough || !entry.may_write) return;
  if (!entry.is_at_backup) {
    entry.has_changed = may_have_changed(held);
    entry.has_state = WrittenState::is_known(held.command(), result);
    return;
  }
  held.add_option(xseg::kCompete);
  entry.has_changed = result.status == xseg::Status::kOk && !result.has(xtypes::kWon) &&
                      xseg::may_be_won(result.marks, result.expiry, held.command().refresh_before);
}

void RequestTable::consult_node(bool is_open) {
  for (Entry* const entry : returned_) report_return(*entry);
  returned_.clear();
  if (!is_open) return refuse_new_requests();
  for (Entry* const entry : arrived_) submit(*entry);
  arrived_.clear();
}

void RequestTable::refuse_new_requests() {
  for (Entry* const entry : std::exchange(arrived_, {}))
    loop_.endpoint().respond(release(*entry), {.status = xseg::Status::kUnavailable});
}

void RequestTable::submit(Entry& entry) {
  const wire::FencingToken token{entry.fencing_token};
  if (token.bits != 0) {
    if (!peer_.view().list || !token.is_for(*peer_.view().list))
      return loop_.endpoint().respond(release(entry), {.status = xseg::Status::kUnavailable});
    entry.request->mark_checked();
  }
  if (entry.key == ring::kElastiCacheKey)
    return answer_elasticache_key(*peer_.node, links_, loop_, release(entry));
  entry.version = token.version();
  ++ops_;
  peer_.node->on_client_op(entry);
}

void RequestTable::report_return(Entry& entry) {
  if (entry.sent_by == Action::kRelay) return report_relayed(entry, entry.request->result().status);
  observe(entry, *entry.request);
  if (entry.sent_by == Action::kExecute) return peer_.node->on_executed(entry, entry.has_changed);
  peer_.node->on_passed_through();
  answer(entry, OpStatus::kServed);
}

void RequestTable::report_relayed(Entry& entry, xseg::Status status) {
  using enum xseg::Status;
  --relayed_;
  if (entry.is_read()) --entry.link->reads.in_flight;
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
  ++relayed_;
  LinkPool::Link& link = *(entry.link = &links_.to(to.address));
  const Decision decision{
      .action = Action::kRelay,
      .leaves_zone = to.zone != peer_.node->contact().zone,
      .link = links_.on_sent(link, to.address, xseg::Traffic::kClient, entry.value_size),
      .fencing_token = wire::FencingToken::of(*peer_.view().list).bits};
  if (entry.is_read()) links_.on_read_sent(link, entry.room);
  if (!link.is_opening) return decide(entry, decision);
  link.held.emplace_back([&entry, decision] { decide(entry, decision); });
}

void RequestTable::wake_if_needed() {
  if (decisions_.empty() || has_decisions_) return;
  has_decisions_ = true;
  loop_.wake();
}

void RequestTable::take_decisions() {
  has_decisions_.store(false, std::memory_order_relaxed);
  taken_.swap(decisions_);
}

void RequestTable::carry_out() {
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
  entry.sent_by = decision.action;
  xseg::Request request = release(entry);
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
  if (status == OpStatus::kServed && !entry.key.empty()) return endpoint.pass_back(release(entry));
  if (status == OpStatus::kServed) return endpoint.respond(release(entry), {.status = kOk});
  if (entry.may_miss && !entry.is_relayed_here()) {
    count(Counter("unavailable_misses"));
    return endpoint.respond(release(entry), {.status = kNotFound, .marks = xseg::kKeepNoCopy});
  }
  const bool is_unknown = status == OpStatus::kOutcomeUnknown;
  // The node that relayed a request here retries it, and counts the failure if that fails too.
  if (!entry.is_relayed_here())
    count(is_unknown ? Counter("outcome_unknown") : Counter("unavailable"));
  endpoint.respond(release(entry), {.status = is_unknown ? kOutcomeUnknown : kUnavailable});
}

}  // namespace replicator

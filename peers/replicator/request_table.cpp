#include "peers/replicator/request_table.hpp"

#include "peers/common/ring/hash.hpp"
#include "peers/replicator/wire.hpp"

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
  const size_t number = peer_.endpoint().number_of(request);
  const size_t index = number / xseg::limits::kSlotsPerStep;
  if (index >= blocks_.size()) blocks_.resize(index + 1);
  std::unique_ptr<Block>& block = blocks_[index];
  if (!block) block = std::make_unique<Block>();
  return (*block)[number % xseg::limits::kSlotsPerStep];
}

void RequestTable::on_request(xseg::Request request, Version version) {
  const xseg::Command command = request.command();
  Entry& entry = entry_for(request);
  entry.key = command.op == Op::kFlush ? std::string_view() : command.key;
  entry.hash = ring::hash_of(entry.key);
  entry.may_write = request.writes() || command.has(xseg::kCompete);
  entry.only_competes = !request.writes();
  entry.is_strong = command.has(xseg::kStrong);
  entry.may_miss =
      options_.misses_when_down && command.op == Op::kGet && !request.writes() && !entry.is_strong;
  entry.needs_master = command.has(xseg::kClaim);
  entry.version = version;
  entry.flush_at = command.expiry > peer_.loop->now() ? command.expiry : xseg::kNever;
  entry.request.emplace(std::move(request));
  ++ops_;
  peer_.node->on_client_op(entry);
}

void RequestTable::pass_through(ClientOp& client_op) {
  auto& entry = static_cast<Entry&>(client_op);
  entry.path = Path::kPassThrough;
  entry.request->reopen();
  peer_.endpoint().forward(release(entry));
}

void RequestTable::execute(ClientOp& client_op) {
  auto& entry = static_cast<Entry&>(client_op);
  entry.path = Path::kExecute;
  entry.request->reopen();
  entry.request->reserve_judgement();
  // Only a master hands out the right to refresh an item.
  if (entry.is_at_backup && entry.may_write) entry.request->remove_option(xseg::kCompete);
  peer_.endpoint().forward(release(entry));
}

void RequestTable::relay(ClientOp& client_op, const ring::Contact& to) {
  auto& entry = static_cast<Entry&>(client_op);
  entry.path = Path::kRelay;
  entry.request->reopen();
  entry.link = &links_.to(to.address);
  entry.request->address(links_.on_sent(*entry.link, to.address, xseg::Traffic::kClient,
                                        entry.request->value().size()),
                         wire::FencingToken::of(*peer_.view().list).bits);
  if (entry.is_read()) links_.on_read_sent(*entry.link, entry.request->room().size());
  ++relayed_;
  if (entry.is_read() && to.zone != peer_.node->contact().zone)
    peer_.count(Counter("cross_zone_reads"));
  peer_.count(Counter("relayed"));
  peer_.endpoint().forward(release(entry), xseg::Way::kRemote);
}

void RequestTable::on_return(xseg::Request reply) {
  Entry& entry = entry_for(reply);
  if (entry.path != Path::kRelay) observe(entry, reply);
  if (entry.path == Path::kPassThrough) {
    --ops_;
    peer_.node->on_passed_through();
    return peer_.endpoint().pass_back(std::move(reply));
  }
  xseg::Request& held = entry.request.emplace(std::move(reply));
  const xseg::Result result = held.result();
  if (entry.path == Path::kRelay) return on_relayed(entry, result.status);
  if (!entry.is_at_backup || !entry.may_write)
    return peer_.node->on_executed(entry, entry.may_write && may_have_changed(held));
  held.add_option(xseg::kCompete);
  peer_.node->on_executed(
      entry, result.status == xseg::Status::kOk && !result.has(xtypes::kWon) &&
                 xseg::may_be_won(result.marks, result.expiry, held.command().refresh_before));
}

void RequestTable::on_relayed(Entry& entry, xseg::Status status) {
  using enum xseg::Status;
  --relayed_;
  if (entry.is_read()) --entry.link->reads.in_flight;
  links_.on_reply(*entry.link, xseg::Traffic::kClient, status);
  const bool has_bounced = status == kUnavailable || status == kNoRoute ||
                           (status == kOutcomeUnknown && entry.is_read());
  if (has_bounced) peer_.count(Counter("bounced"));
  peer_.node->on_relayed(entry, has_bounced);
}

void RequestTable::observe(const Entry& entry, const xseg::Request& reply) {
  const View& view = peer_.view();
  peer_.count(Counter("served"));
  if (entry.is_at_backup) peer_.count(Counter("backup_reads"));
  const xseg::Result result = reply.result();
  const bool is_ok = result.status == xseg::Status::kOk;
  if (is_ok && reply.op() == Op::kGet && view.is_live())
    marks_.record_hit(entry.key, entry.hash, view.list->cell_of(entry.hash));
  if (has_stored(reply.op(), result)) peer_.count(Counter("stores"));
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

void RequestTable::answer(ClientOp& client_op, OpStatus status) {
  auto& entry = static_cast<Entry&>(client_op);
  --ops_;
  if (status == OpStatus::kServed && !entry.key.empty())
    return peer_.endpoint().pass_back(release(entry));
  if (status == OpStatus::kServed) return peer_.respond(release(entry), xseg::Status::kOk);
  if (entry.may_miss && !entry.is_relayed_here()) {
    peer_.count(Counter("unavailable_misses"));
    return peer_.endpoint().respond(
        release(entry), {.status = xseg::Status::kNotFound, .marks = xseg::kKeepNoCopy});
  }
  const bool is_unknown = status == OpStatus::kOutcomeUnknown;
  // The node that relayed a request here retries it, and counts the failure if that fails too.
  if (!entry.is_relayed_here())
    peer_.count(is_unknown ? Counter("outcome_unknown") : Counter("unavailable"));
  peer_.respond(release(entry),
                is_unknown ? xseg::Status::kOutcomeUnknown : xseg::Status::kUnavailable);
}

}  // namespace replicator

#include "peers/replicator/logic/router.hpp"

namespace replicator {

void Router::submit(ClientOp& op) {
  op.sequence = ++sequence_;
  // While other reads are failing, the later keys of a large multiget must not wait as long again.
  const NodeSettings& settings = context_.settings;
  op.deadline =
      context_.now + (op.may_miss ? settings.miss_timeout / (context_.now < missing_until_ ? 8 : 1)
                                  : settings.op_timeout);
  op.relayed_in = 0;
  op.is_overtaken = op.is_at_backup = false;
  route(op);
}

void Router::on_view() {
  failing_.clear();
  missing_until_ = {};
  avoided_until_.assign(context_.view.list->members.size(), {});
}

void Router::record_success(const ClientOp& op) {
  if (failing_.empty() || context_.view.list->members.empty()) return;
  failing_.erase(kind_of(op, context_.view.list->cell_of(op.hash)));
  if (failing_.empty()) missing_until_ = {};
}

bool Router::must_fail(ClientOp& op) {
  const View& view = context_.view;
  const bool is_late = context_.now >= op.deadline;
  if (!view.list || view.list->members.empty()) return is_late;
  const std::pair kind = kind_of(op, view.list->cell_of(op.hash));
  const auto failing = failing_.find(kind);
  if (!is_late && failing == failing_.end()) return false;
  if (!is_late && context_.now >= failing->second + context_.lease() / 2) {
    op.deadline = std::min(op.deadline, context_.now + context_.settings.miss_timeout);
    return false;
  }
  failing_[kind] = context_.now;
  if (op.may_miss) missing_until_ = context_.now + context_.lease() / 2;
  return true;
}

void Router::route(ClientOp& op) {
  const View& view = context_.view;
  if (op.is_overtaken || (op.is_relayed_here() && op.version < view.version)) {
    return finish(op, OpStatus::kUnavailable);
  }
  if (view.list && !view.list->members.empty() && (parked_ == 0 || waiting_with(op) == 0)) {
    op.is_eventual =
        !op.is_strong && view.list->rules.consistency_of(op.key) == ring::Consistency::kEventual;
    if (op.is_relayed_here() ? serve_relayed(op) : dispatch(op)) return;
  }
  if (must_fail(op)) return finish(op, OpStatus::kUnavailable);
  park(op);
}

void Router::park(ClientOp& op) {
  ++waiting_with(op);
  ++parked_;
  waiting_.push_back(&op);
}

bool Router::serve_as_master(ClientOp& op, const ring::Cell& cell) {
  if (!admission_.serve_as_master(op, cell)) return false;
  record_success(op);
  return true;
}

bool Router::serve_relayed(ClientOp& op) {
  const View& view = context_.view;
  if (op.version > view.version) {
    gossip_.compare_soon();
    return false;
  }
  const ring::Cell& cell = view.list->cell_of(op.hash);
  if (view.is_master_of(cell)) return serve_as_master(op, cell);
  if (view.holds(cell) && op.is_read()) return admission_.serve_as_backup(op, cell);
  finish(op, OpStatus::kUnavailable);
  return true;
}

// A read goes to this node, or else to this zone, or else to the master. Where no copy is nearer
// than another, the holders share the reads of an eventual key.
size_t Router::server_for(const ClientOp& op, const ring::Cell& cell) {
  const View& view = context_.view;
  // A master's own writes are in no bucket, so a read that went to a backup could overtake them.
  if (!op.is_read() || op.needs_master || cell.is_moving() || cell.holders.size() == 1 ||
      view.is_master_of(cell)) {
    return cell.master();
  }
  if (const HashBucket& bucket = bucket_of(op);
      in_flight_ != 0 && bucket.in_flight != 0 && ring::contains(cell.holders, bucket.server)) {
    return bucket.server;
  }
  if (view.holds(cell)) return view.index;
  const std::string& zone = context_.contact().zone;
  const size_t first = op.is_eventual ? context_.random() : 0;
  size_t best = cell.master();
  int best_rank = -1;
  for (size_t step = 0; step < cell.holders.size(); ++step) {
    const size_t member = cell.holders[(first + step) % cell.holders.size()];
    const int rank = (context_.now >= avoided_until_[member] ? 2 : 0) +
                     (!zone.empty() && view.contact_of(member).zone == zone ? 1 : 0);
    if (rank <= best_rank) continue;
    best = member;
    best_rank = rank;
  }
  return best;
}

bool Router::dispatch(ClientOp& op) {
  const View& view = context_.view;
  const ring::Cell& cell = view.list->cell_of(op.hash);
  if (!view.list->has_master(cell) || (op.relayed_in == view.version && context_.now < op.retry_at))
    return false;
  const size_t server = server_for(op, cell);
  if (const HashBucket& bucket = bucket_of(op);
      in_flight_ != 0 && bucket.in_flight != 0 &&
      (bucket.version != view.version || bucket.server != server)) {
    return false;
  }
  if (server == view.index && view.is_master_of(cell)) return serve_as_master(op, cell);
  if (server == view.index && !admission_.serve_as_backup(op, cell)) return false;
  op.is_at_backup = server != cell.master();
  note_sent(op, server);
  if (server != view.index) context_.host.relay(op, view.contact_of(server));
  return true;
}

void Router::note_sent(ClientOp& op, size_t member) {
  HashBucket& bucket = bucket_of(op);
  ++bucket.in_flight;
  ++in_flight_;
  bucket.version = op.relayed_in = context_.view.version;
  bucket.server = op.server = static_cast<uint16_t>(member);
  if (!op.is_linked()) bucket.relayed.push_back(op);
}

void Router::on_relayed(ClientOp& op, bool has_bounced) {
  const View& view = context_.view;
  if (has_bounced && op.relayed_in == view.version) {
    gossip_.compare_soon(view.contact_of(op.server).address);
    if (op.is_at_backup && op.may_write) return on_needs_master(op);
    avoided_until_[op.server] = context_.now + 2 * context_.heartbeat();
  }
  op.retry_at = context_.now + kRetryDelay;
  on_returned(op, has_bounced);
}

void Router::on_finished(ClientOp& op, OpStatus status) {
  if (!op.is_at_backup || op.is_relayed_here()) return finish(op, status);
  op.retry_at = context_.now + kRetryDelay;
  on_returned(op, status != OpStatus::kServed);
}

void Router::on_needs_master(ClientOp& op) {
  if (op.is_relayed_here()) return finish(op, OpStatus::kUnavailable);
  op.needs_master = true;
  op.retry_at = {};
  on_returned(op, true);
}

// A read that has to go on to the master may be overtaken by another read, since it has not failed.
void Router::on_returned(ClientOp& op, bool has_bounced) {
  HashBucket& bucket = bucket_of(op);
  --bucket.in_flight;
  --in_flight_;
  if (has_bounced) {
    bucket.version = 0;
    return park(op);
  }
  for (auto earlier = bucket.relayed.begin(); &*earlier != &op; ++earlier) {
    earlier->is_overtaken |=
        earlier->hash == op.hash && !(earlier->is_at_backup && earlier->may_write);
  }
  record_success(op);
  finish(op, OpStatus::kServed);
}

void Router::on_turn() {
  if (waiting_.empty()) return;
  std::swap(waiting_, retried_);
  std::ranges::sort(retried_, {}, &ClientOp::sequence);
  for (const ClientOp* const op : retried_) --waiting_with(*op);
  parked_ = 0;
  for (ClientOp* const op : retried_) route(*op);
  retried_.clear();
  if (!waiting_.empty()) context_.wake_by(context_.now + kRetryDelay);
}

void Router::finish(ClientOp& op, OpStatus status) {
  op.unlink();
  context_.host.answer(op, status);
}

}  // namespace replicator

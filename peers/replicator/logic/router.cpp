#include "peers/replicator/logic/router.hpp"

namespace replicator {
namespace {

// Every op keeps its order, except an eventual read.
bool keeps_order(const ClientOp& op) { return !op.is_read() || !op.is_eventual; }

}  // namespace

void Router::submit(ClientOp& op) {
  op.sequence = ++sequence_;
  op.deadline = context_.now + context_.settings.op_timeout;
  op.relayed_in = 0;
  op.is_overtaken = false;
  route(op);
}

size_t Router::master_of(const ClientOp& op) const {
  const View& view = context_.view;
  return view.list && !view.list->members.empty() ? view.list->master_of(op.hash) : 0;
}

void Router::record_success(const ClientOp& op) {
  if (!failing_.empty()) failing_.erase(master_of(op));
}

void Router::route(ClientOp& op) {
  const View& view = context_.view;
  if (op.is_overtaken || (op.is_relayed_here() && op.version < view.version)) {
    return finish(op, OpStatus::kUnavailable);
  }
  if (view.list && (parked_ == 0 || waiting_with(op) == 0)) {
    op.is_eventual =
        !op.is_strong && view.list->rules.consistency_of(op.key) == ring::Consistency::kEventual;
    if (op.is_relayed_here() ? serve_relayed(op) : dispatch(op)) return;
  }
  if (context_.now >= op.deadline) failing_.insert(master_of(op));
  if (!failing_.empty() && failing_.contains(master_of(op)))
    return finish(op, OpStatus::kUnavailable);
  park(op);
}

void Router::park(ClientOp& op) {
  ++waiting_with(op);
  ++parked_;
  waiting_.push_back(&op);
}

bool Router::serve_as_master(ClientOp& op) {
  if (!admission_.serve_as_master(op)) return false;
  record_success(op);
  return true;
}

bool Router::serve_relayed(ClientOp& op) {
  if (op.version > context_.view.version) {
    gossip_.compare_soon();
    return false;
  }
  if (ring::lies_in(op.hash, context_.view.range)) return serve_as_master(op);
  if (!admission_.serve_as_backup(op)) finish(op, OpStatus::kUnavailable);
  return true;
}

bool Router::dispatch(ClientOp& op) {
  const View& view = context_.view;
  const HashBucket& bucket = bucket_of(op);
  if (view.list->members.empty() ||
      (in_flight_ != 0 && bucket.in_flight != 0 && bucket.version != view.version) ||
      (op.relayed_in == view.version && context_.now < op.retry_at)) {
    return false;
  }
  const size_t master = view.list->master_of(op.hash);
  if (!keeps_order(op) && try_backup(op, master)) return true;
  if (view.self != nullptr && master == view.index) return serve_as_master(op);
  relay(op, master);
  return true;
}

bool Router::try_backup(ClientOp& op, size_t master) {
  const View& view = context_.view;
  if (op.relayed_in != 0 || context_.random() % 2 == 0 ||
      !ring::lies_in(op.hash, view.list->backed_part_of(master))) {
    return false;
  }
  const size_t backup = view.list->backup_of(master);
  if (view.self != nullptr && backup == view.index) return admission_.serve_as_backup(op);
  relay(op, backup);
  return true;
}

void Router::relay(ClientOp& op, size_t member) {
  HashBucket& bucket = bucket_of(op);
  ++bucket.in_flight;
  ++in_flight_;
  bucket.version = op.relayed_in = context_.view.version;
  if (!op.is_linked()) bucket.relayed.push_back(op);
  context_.host.relay(op, context_.view.list->members[member].contact);
}

void Router::on_relayed(ClientOp& op, bool has_bounced) {
  const View& view = context_.view;
  HashBucket& bucket = bucket_of(op);
  --bucket.in_flight;
  --in_flight_;
  if (has_bounced) {
    bucket.version = 0;
    op.retry_at = context_.now + kRetryDelay;
    if (op.relayed_in == view.version) {
      gossip_.compare_soon(view.list->members[view.list->master_of(op.hash)].contact.address);
    }
    return park(op);
  }
  for (auto earlier = bucket.relayed.begin(); &*earlier != &op; ++earlier) {
    earlier->is_overtaken |= earlier->hash == op.hash && keeps_order(*earlier) && keeps_order(op);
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

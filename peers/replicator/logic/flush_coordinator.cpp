#include "peers/replicator/logic/flush_coordinator.hpp"

namespace replicator {
namespace {

// A list with no member may be out of date, and has nobody who would say so.
bool can_reach_all_cells(const View& view) {
  return view.list && !view.list->members.empty() && !view.has_cell_without_master;
}

}  // namespace

void FlushCoordinator::submit(ClientOp& op) {
  op.deadline = context_.now + context_.settings.op_timeout;
  ops_.push_back(&op);
}

void FlushCoordinator::on_turn() {
  while (!ops_.empty()) {
    if (context_.has_come(ops_.front()->deadline)) {
      finish(is_numbered_ ? OpStatus::kOutcomeUnknown : OpStatus::kUnavailable);
    } else if (!can_reach_all_cells(context_.view) || !poll_.advance()) {
      return;
    } else if (is_numbered_) {
      finish(OpStatus::kServed);
    } else {
      assign_number(*ops_.front());
    }
  }
}

void FlushCoordinator::assign_number(const ClientOp& op) {
  Flushes& flushes = context_.state.flushes;
  const uint64_t next = std::max(flushes.due, flushes.delayed.number) + 1;
  if (op.flush_at != xseg::kNever) xtypes::commit(flushes.delayed.at, op.flush_at);
  xtypes::commit(op.flush_at != xseg::kNever ? flushes.delayed.number : flushes.due, next);
  is_numbered_ = true;
  poll_.reset();
}

void FlushCoordinator::finish(OpStatus status) {
  context_.host.answer(*ops_.front(), status);
  ops_.pop_front();
  is_numbered_ = false;
  poll_.reset();
}

}  // namespace replicator

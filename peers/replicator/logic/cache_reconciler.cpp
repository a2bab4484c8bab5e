#include "peers/replicator/logic/cache_reconciler.hpp"

#include <utility>

namespace replicator {

bool CacheReconciler::is_lost(Hash hash) const {
  return std::ranges::any_of(context_.view.self->losses, [&](const ring::LostRange& loss) {
    return loss.version > context_.state.dropped_through && loss.range.contains(hash);
  });
}

const ring::LostRange* CacheReconciler::next_loss() const {
  if (context_.view.self == nullptr) return nullptr;
  for (const ring::LostRange& loss : context_.view.self->losses) {
    if (loss.version > context_.state.dropped_through) return &loss;
  }
  return nullptr;
}

void CacheReconciler::pass_through(ClientOp& op) {
  ++ops_;
  ++total_ops_;
  passing_writes_ += op.may_write ? 1 : 0;
  context_.host.pass_through(op);
}

void CacheReconciler::execute(ClientOp& op) {
  ++ops_;
  ++total_ops_;
  context_.host.execute(op);
}

void CacheReconciler::on_passed_through(bool may_write) {
  --ops_;
  passing_writes_ -= may_write ? 1 : 0;
}

bool CacheReconciler::accept_batch(const BatchHeader& header) {
  NodeState& state = context_.state;
  NodeState::Fence& fence = state.fences[header.is_fill ? 1 : 0];
  if (header.receiver != state.token || header.sender.version != context_.view.version ||
      header.sender.flushes.due != state.flushed || !is_ready() ||
      context_.is_paused(kBackupRole) ||
      (fence.version == header.sender.version && fence.number > header.number)) {
    return false;
  }
  xtypes::commit(fence.number, header.number);
  xtypes::commit(fence.version, header.sender.version);
  ++batches_;
  return true;
}

void CacheReconciler::on_view(const View& old) {
  const View& view = context_.view;
  // A ring that is founded again starts empty. Its flush number jumps above any that a node can
  // remember from before.
  Flushes& flushes = context_.state.flushes;
  xtypes::commit(flushes.due, std::max(flushes.due, (view.list->founded - 1) << 32));

  if (old.list && view.range == old.range && view.held == old.held) return;
  has_new_ranges_ = true;
  has_garbage_ |= !old.list || (old.held && !(view.held && view.held->contains(*old.held)));
  cursor_ = 0;
  if (task_ != Task::kNone && task_ != Task::kFlush) task_ = Task::kOutdated;
}

void CacheReconciler::on_turn() {
  if (task_ != Task::kNone || !context_.has_come(retry_at_)) return;
  if (!is_ready() && (has_ops() || has_batches())) return;
  if (has_new_ranges_) {
    task_ = Task::kAdvanceCas;
    return context_.host.advance_cas();
  }
  if (!is_ready()) {
    task_ = Task::kFlush;
    flushing_ = context_.state.flushes.due;
    return context_.host.flush_cache();
  }
  if (const ring::LostRange* const loss = next_loss())
    return drop_range(Task::kDropLost, loss->range);
  const std::optional<ring::Range>& held = context_.view.held;
  has_garbage_ &= !held || !held->is_whole();
  if (has_garbage_) drop_range(Task::kDropGarbage, held ? *held->rest() : ring::Range::whole());
}

void CacheReconciler::drop_range(Task task, ring::Range range) {
  task_ = task;
  context_.host.drop_range(range, cursor_);
}

void CacheReconciler::on_cache_task_done(std::optional<uint64_t> cursor) {
  const Task task = std::exchange(task_, Task::kNone);
  if (!cursor) {
    retry_at_ = context_.now + kRetryDelay;
  } else if (task == Task::kAdvanceCas) {
    has_new_ranges_ = false;
  } else if (task == Task::kFlush) {
    xtypes::commit(context_.state.flushed, flushing_);
  } else if (task != Task::kOutdated) {
    cursor_ = *cursor;
    if (cursor_ == 0 && task == Task::kDropGarbage) has_garbage_ = false;
    if (cursor_ == 0 && task == Task::kDropLost) {
      xtypes::commit(context_.state.dropped_through, next_loss()->version);
    }
  }
}

}  // namespace replicator
